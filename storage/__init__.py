"""The Zarr store: its schema, write protocol and reader. docs/store.md describes the format."""
