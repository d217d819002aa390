"""A user's options, and the two things that they define: a store, and one run's inputs."""
