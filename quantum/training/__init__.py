"""The variational quantum eigensolver (VQE) for clusters, with its costs and optimisers."""
