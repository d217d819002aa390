"""The formats that `export` writes, each a part at a time."""
