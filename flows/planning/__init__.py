"""Decide what a run must do, and refuse one that cannot work, before anything is written."""
