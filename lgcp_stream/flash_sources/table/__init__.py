"""Flashes from a user's tables, in place of GLM files."""
