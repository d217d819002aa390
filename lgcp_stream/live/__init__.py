"""A forecast at any moment, from a table or a source, with no store."""
