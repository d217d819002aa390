"""What makes the files that are shipped, and parts of the docs."""
