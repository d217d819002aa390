"""How each cell's observation depends on its linear predictor, eta."""
