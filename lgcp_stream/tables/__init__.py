"""Tables as people save them. `points.py` puts the other modules together."""
