"""Lattices, their bonds and shells of neighbours, and the symmetries of sets of sites."""
