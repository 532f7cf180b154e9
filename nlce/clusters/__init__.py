"""Finite clusters of a model, and the schemes that add them up to the infinite lattice."""
