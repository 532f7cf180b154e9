"""Spin models: Pauli terms, their sum over a lattice, and the state that is expanded about."""
