"""What a worker does for an hour. It needs neither Prefect nor a Dask client."""
