"""Polygons from files and from tables of vertices, repaired and unwrapped at the date line."""
