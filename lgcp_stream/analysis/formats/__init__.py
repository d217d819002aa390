"""The file formats of `export`. Each writer reads its maps a block at a time."""
