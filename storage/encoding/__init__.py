"""The Zarr v3 metadata, chunks and shards of a store's arrays."""
