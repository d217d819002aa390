"""Scripts that make the shipped data files, and parts of the docs."""
