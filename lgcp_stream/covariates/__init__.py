"""Covariates on the grid: summaries of cloud-top temperature, and elevation."""
