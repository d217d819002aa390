"""The shipped forecast model's training, and the real lightning that benchmarks also use."""
