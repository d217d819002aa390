"""Where on Earth a store lies: its grid, each cell's share of the region, and its tiles."""
