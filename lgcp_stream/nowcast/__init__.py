"""From the last hour's flashes, by ten minutes, to the chance of a flash in the next hour."""
