"""Costs, optimisers, and the VQE cluster solver made from them."""
