"""The expansion in graphs: every connected set of units, with all the bonds among them.

It keeps every symmetry of the lattice, and gets further than boxes with clusters of a given size.
But its weights are large, and amplify each cluster's error, so it suits exact solutions.

The net weights are those of the perimeter formula of Sykes; see `Shape.placements`.
"""

from functools import cached_property

import numpy as np

from nlce.clusters.cluster import Cluster, Steps
from nlce.clusters.graphs.canonical import canonical_order
from nlce.clusters.graphs.catalogue import MOST_SETS, Shape, count_sets, shapes_of
from nlce.clusters.graphs.graph import Graph
from nlce.clusters.graphs.topology import Topology, shortest_loop
from nlce.clusters.scheme import Embedding, Embeddings, Scheme
from nlce.errors import InputError
from nlce.geometry.lattice import Bond

_MOST_UNITS = 64
_QUICK_SETS, _QUICK_UNITS = 12_000, 20


class Graphs(Scheme):
    """All connected sets of as many units as `max_sites` holds of the largest.

    Those with the same labelled graph share one cluster, which is named "graph <units>.<number>".
    """

    keeps_point_group = has_uneven_orders = True

    @cached_property
    def _topology(self) -> Topology:
        return Topology.of(self.model)

    @cached_property
    def step(self) -> int:
        return max(map(len, self.model.reference.groups))

    def _largest_within(self, most_sets: int) -> int:
        """The last order, up to `max_sites`, at which no size has more connected sets than this."""
        units = 0
        while units < min(len(self.orders), _MOST_UNITS):
            if count_sets(self._topology, units + 1) > most_sets:
                break
            units += 1
        return units * self.step

    @property
    def first_loop(self) -> int:
        return self.step * shortest_loop(self._topology)

    def quick_order(self) -> int:
        return min(self._largest_within(_QUICK_SETS), _QUICK_UNITS * self.step)

    def check(self) -> None:
        if (largest := self._largest_within(MOST_SETS)) < self.orders[-1]:
            cause = f"there are over {MOST_SETS:,} connected sets of {largest + self.step} sites"
            if largest == _MOST_UNITS * self.step:
                cause = f"a graph may have {_MOST_UNITS} units at most"
            raise InputError(
                f"expansion.max_sites: {cause}, so graphs go up to {largest} sites on this "
                'lattice; lower it, or take expansion.clusters = "boxes"'
            )

    @cached_property
    def _shapes(self) -> dict[Cluster, Shape]:
        # The largest come first, so that too many shapes are refused before the others are sorted.
        sizes = range(len(self.orders), 0, -1)
        by_size = [shapes_of(self._topology, size) for size in sizes][::-1]
        return {
            Graph.on(
                self.model, shape.cells[0], shape.sites[0], f"graph {shape.units}.{number}"
            ): shape
            for shapes in by_size
            for number, shape in enumerate(shapes, 1)
        }

    @property
    def clusters(self) -> list[Cluster]:
        return list(self._shapes)

    def _embeddings(self, order: int) -> Embeddings:
        units = order // self.step
        found: Embeddings = {}
        for cluster, shape in self._shapes.items():
            if shape.units <= units and (placements := shape.placements(units)):
                outline = units, len(placements.weights)
                found[cluster] = (Embedding(cluster, placements, outline),)
        return found

    @cached_property
    def hardest(self) -> Cluster:
        """The units that lie the fewest links from one of the largest."""
        topology = self._topology
        first = max(range(len(topology.groups)), key=lambda unit: len(topology.groups[unit]))
        units: list[tuple[Steps, int]] = [((0,) * topology.dimension, first)]
        matrix = np.zeros((len(self.orders),) * 2, int)
        for number, (cell, unit) in enumerate(units):  # the list grows meanwhile
            for link in (link for link in topology.links if link.start == unit):
                other = tuple(np.add(cell, link.offset).tolist()), link.end
                if other not in units and len(units) < len(matrix):
                    units.append(other)
                if other in units:
                    matrix[number, units.index(other)] = link.label
        ordered = (units[n] for n in canonical_order(matrix[: len(units), : len(units)].tolist()))
        places = [(cell, site) for cell, unit in ordered for site in topology.groups[unit]]
        cells, sites = map(np.array, zip(*places, strict=True))
        return Graph.on(self.model, cells, sites, "a compact graph")

    @property
    def similar_orders(self) -> list[int]:
        """Every second order, since even and odd ones differ where all loops are even."""
        return self.orders[::-2][::-1]

    def order_holding(self, bond: Bond, repeats: int) -> int:
        is_inner = not any(bond.offset) and any(
            {bond.start, bond.end} <= set(group) for group in self.model.reference.groups
        )
        return self.step * (1 if is_inner else 1 + repeats)
