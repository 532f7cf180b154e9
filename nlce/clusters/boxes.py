"""The expansion in boxes: every block of Lx × Ly × Lz whole cells is one cluster.

There are few boxes, and their weights are small, so errors in the clusters are amplified little.
That suits solvers with shot noise.

This is the rectangular expansion of Sumeet, Hörmann and Schmidt, "Quantum algorithm for one
quasi-particle excitations…" (2025), Sec. 3.4, here for any cell and dimension.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from nlce.clusters.cluster import Cluster, Place, Steps, addresses, supercell
from nlce.clusters.placements import Placements
from nlce.clusters.scheme import Embedding, Embeddings, Scheme
from nlce.geometry.lattice import Bond


@cache
def shapes(dimension: int, max_cells: int) -> tuple[Steps, ...]:
    """The lengths of all boxes of up to `max_cells` cells, small and then long ones first."""
    if dimension == 0:
        return ((),)
    found = [
        (length, *rest)
        for length in range(max_cells, 0, -1)
        for rest in shapes(dimension - 1, max_cells // length)
    ]
    return tuple(sorted(found, key=math.prod))


@cache
def net_weights(dimension: int, max_cells: int) -> dict[Steps, int]:
    """How often each box counts, once every box has had its sub-boxes subtracted.

    Boxes of weight zero are left out.

    What is new in a chain of L cells is P(L) - 2·P(L - 1) + P(L - 2): its value, less those of its
    two shorter parts, plus that of their overlap, which was taken off twice. A box has these
    factors (1, -2, 1) along each translation.
    """
    weights: Counter[Steps] = Counter()
    for lengths in shapes(dimension, max_cells):
        for cuts in itertools.product(range(3), repeat=dimension):
            part = tuple(length - cut for length, cut in zip(lengths, cuts, strict=True))
            if min(part) > 0:
                weights[part] += math.prod((1, -2, 1)[cut] for cut in cuts)
    return {lengths: weight for lengths, weight in weights.items() if weight}


class Boxes(Scheme):
    """All boxes of up to `max_sites` sites. Those that a symmetry relates share one cluster.

    Boxes are made of the crystal's cells also where the reference has a larger magnetic cell. Each
    is then laid down once for every crystal cell in it.
    """

    keeps_point_group = False

    @property
    def step(self) -> int:
        return self.model.lattice.cell_sites

    def check(self) -> None:
        """Boxes are always few."""

    def _box(self, lengths: Steps, origin: Steps) -> Cluster:
        """The box whose first cell is this one of the magnetic cell."""
        box = supercell(self.model, lengths)
        if not any(origin):
            return box
        return replace(box, name=f"{box.name} at {','.join(map(str, origin))}", origin=origin)

    @cached_property
    def _laid_out(self) -> dict[tuple[Steps, Steps], tuple[Cluster, tuple[Place, ...]]]:
        """By a box's lengths and origin: the cluster that is solved for it, and its places."""
        lattice, found = self.model.lattice, {}
        solved: dict[Steps, list[Cluster]] = {}
        all_lengths = shapes(lattice.dimension, self.max_sites // lattice.cell_sites)
        for lengths, origin in itertools.product(all_lengths, self.model.magnetic_cell.origins):
            box = self._box(lengths, origin)
            places = box.places
            if any(origin):
                places = tuple(
                    Place(tuple(np.add(cell, origin).tolist()), site) for cell, site in places
                )
            # Only boxes with the same lengths, in another order, can be images of each other.
            relatives = solved.setdefault(tuple(sorted(lengths)), [])
            for relative in relatives:
                if (mapping := box.mapping_to(relative)) is not None:
                    found[lengths, origin] = (
                        relative,
                        tuple(places[site] for site in np.argsort(mapping)),
                    )
                    break
            else:
                relatives.append(box)
                found[lengths, origin] = box, places
        return found

    @cached_property
    def clusters(self) -> list[Cluster]:
        return list(dict.fromkeys(cluster for cluster, _ in self._laid_out.values()))

    def _embeddings(self, order: int) -> Embeddings:
        """Each box with a net weight at this order, under the cluster that is solved for it."""
        lattice = self.model.lattice
        found: Embeddings = {}
        for lengths, weight in net_weights(lattice.dimension, order // lattice.cell_sites).items():
            for origin in self.model.magnetic_cell.origins:
                cluster, places = self._laid_out[lengths, origin]
                shape = (lengths, origin) if any(origin) else lengths
                cells, sites = addresses(places)
                sublattices = self.model.sublattices(cells, sites)
                placement = Placements(cells[None], sublattices[None], np.array([weight]))
                found[cluster] = *found.get(cluster, ()), Embedding(cluster, placement, shape)
        return found

    @cached_property
    def _most_compact(self) -> list[Steps]:
        """The boxes that grow by one layer of cells at a time: 1×1, 2×1, 2×2, 3×2, … in a plane."""
        lengths, found = [1] * self.model.lattice.dimension, []
        while math.prod(lengths) * self.model.lattice.cell_sites <= self.max_sites:
            found.append(tuple(lengths))
            lengths[lengths.index(min(lengths))] += 1
        return found

    @property
    def hardest(self) -> Cluster:
        return supercell(self.model, self._most_compact[-1])

    @property
    def similar_orders(self) -> list[int]:
        """The orders of the most compact boxes that have the shape of the last: 2×2, 3×3, 4×4."""
        # A shape returns once every side has grown. A chain's orders zigzag, so it takes two steps.
        lattice = self.model.lattice
        alike = self._most_compact[:: -max(lattice.dimension, 2)][::-1]
        return [math.prod(lengths) * lattice.cell_sites for lengths in alike]

    def order_holding(self, bond: Bond, repeats: int) -> int:
        """The sites of the box that the bond spans, with its longest side repeated."""
        offset = sorted(map(abs, bond.offset))
        offset[-1] *= repeats
        return math.prod(step + 1 for step in offset) * self.step

    def predecessors(self, cluster: Cluster) -> list[Cluster]:
        """The boxes that are shorter along a longest side, if they are solved themselves."""
        lengths = cluster.extent
        # Chains step by two, which keeps a middle site in the middle and two tasks going.
        step = 2 if math.prod(lengths) == max(lengths) else 1
        shorter = (
            (*lengths[:axis], length - step, *lengths[axis + 1 :])
            for axis, length in enumerate(lengths)
            if length == max(lengths) and length > step
        )
        origin = cluster.origin or (0,) * len(lengths)
        solved = ((box, self._laid_out[box, origin][0]) for box in shorter)
        return [
            smaller
            for box, smaller in solved
            if (smaller.extent, smaller.origin) == (box, cluster.origin)
        ]
