"""Reading, writing and locking files on a local disk or an object store."""
