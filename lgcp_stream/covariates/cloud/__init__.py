"""The cloud covariates, from ABI imagery."""
