"""The log-Gaussian Cox process and its solvers. Everything here works on arrays."""
