"""Excitations of periodic clusters: Wannier states and the tangent space."""
