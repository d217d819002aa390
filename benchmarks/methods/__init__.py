"""Each method and model on published experiments and on real hours."""
