"""The forecast model: from the last hour's flashes to the probability of one in the next hour."""
