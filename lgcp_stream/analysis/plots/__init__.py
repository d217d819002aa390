"""Plots, as Matplotlib figures that pyplot can show but that need no display."""
