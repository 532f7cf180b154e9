"""What the records of rings and tori share."""

from typing import Any

from nlce.clusters.cluster import Cluster
from tasks.problems.problem import cluster_identity


def torus_identity(cluster: Cluster) -> Any:
    """A torus's part in a key. Its geometry counts too, since momenta and weights depend on it."""
    lattice = cluster.model.lattice
    return cluster_identity(cluster), cluster.extent, lattice.translations, lattice.basis


def vector_bytes(cluster: Cluster, count: float) -> int:
    """The bytes of `count` complex state vectors of the cluster."""
    return int(16 * 2**cluster.sites * count)


def ring_memory(cluster: Cluster) -> int:
    """An estimate of the most bytes that it takes to solve or refine a ring's state or band."""
    return vector_bytes(cluster, 60 + 10 * cluster.sites)
