"""The Green's function of the infinite lattice, which needs no choice of levels."""
