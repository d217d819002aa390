"""Maps of a grid or a mesh: what each panel shows, and how it is drawn."""
