"""Simulated storms, written as GOES files that say they are simulated."""
