"""Lattices, and the finite clusters cut from them."""
