"""Retraining the forecast model on the hours of a store."""
