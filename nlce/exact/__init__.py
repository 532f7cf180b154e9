"""Exact diagonalization of one cluster."""
