"""Lattices, models, clusters, the exact solver, and the reduction to the thermodynamic limit."""
