"""Finding and reading the files of the GOES-R satellites."""
