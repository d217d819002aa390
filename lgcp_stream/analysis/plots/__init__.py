"""Pictures. They are Matplotlib figures, which pyplot can show but which need no display."""
