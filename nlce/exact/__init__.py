"""Exact solutions: the diagonalisation of one cluster, free fermions and product states."""
