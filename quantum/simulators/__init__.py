"""Compiled simulators with adjoint gradients."""
