"""[cluster]: one finite cluster beside its exact solution."""
