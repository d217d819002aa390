"""Several files as one table, and the time that they speak for."""
