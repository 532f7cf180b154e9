"""What the records of rings and tori share."""

from typing import Any

from nlce.clusters.cluster import Cluster
from tasks.problems.problem import cluster_identity


def torus_identity(cluster: Cluster) -> Any:
    lattice = cluster.model.lattice
    return cluster_identity(cluster), cluster.extent, lattice.translations, lattice.basis


def vector_bytes(cluster: Cluster, count: float) -> int:
    return int(16 * 2**cluster.sites * count)
