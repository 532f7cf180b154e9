"""The boxes of a linked-cluster expansion, and their net weights."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from functools import cache

from nlce.clusters.cluster import Cells, Cluster
from nlce.geometry.isometry import Permutation
from nlce.geometry.lattice import Lattice
from nlce.models.model import Model


@dataclass(frozen=True)
class Box:
    """A box, and the cluster that is solved for it: the box's site i is the cluster's sites[i]."""

    cells: Cells
    cluster: Cluster
    sites: Permutation


@cache
def shapes(dimension: int, max_cells: int) -> tuple[Cells, ...]:
    """All boxes of at most `max_cells` cells: small ones first, and long along a1 first."""
    if dimension == 0:
        return ((),)
    found = [
        (length, *rest)
        for length in range(max_cells, 0, -1)
        for rest in shapes(dimension - 1, max_cells // length)
    ]
    return tuple(sorted(found, key=math.prod))


@cache
def net_weights(lattice: Lattice, max_sites: int) -> dict[Cells, int]:
    """How often each box counts, once every box has had its sub-boxes subtracted.

    The subtraction has the factors (1, -2, 1) along each translation. Zeros are left out.
    """
    weights: Counter[Cells] = Counter()
    for cells in shapes(lattice.dimension, max_sites // lattice.cell_sites):
        for cuts in itertools.product(range(3), repeat=lattice.dimension):
            part = tuple(length - cut for length, cut in zip(cells, cuts, strict=True))
            if min(part) > 0:
                weights[part] += math.prod((1, -2, 1)[cut] for cut in cuts)
    return {cells: weight for cells, weight in weights.items() if weight}


def orders(lattice: Lattice, max_sites: int) -> range:
    """The sizes at which new boxes enter."""
    return range(lattice.cell_sites, max_sites + 1, lattice.cell_sites)


def boxes(model: Model, max_sites: int) -> dict[Cells, Box]:
    """Every box up to `max_sites`. Boxes that a symmetry relates share one cluster."""
    result = {}
    solved: dict[Cells, list[Cluster]] = {}
    for cells in shapes(model.lattice.dimension, max_sites // model.lattice.cell_sites):
        cluster = Cluster(model, cells)
        relatives = solved.setdefault(tuple(sorted(cells)), [])
        for other in relatives:
            if (sites := cluster.mapping_to(other)) is not None:
                result[cells] = Box(cells, other, sites)
                break
        else:
            relatives.append(cluster)
            result[cells] = Box(cells, cluster, tuple(range(cluster.sites)))
    return result
