"""The grid of a results Dataset, which the user may have cut, reordered or coarsened."""
