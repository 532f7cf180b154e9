"""All connected sets of a lattice's units that have one size, sorted into their shapes."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from nlce.arrays import Integers
from nlce.clusters.graphs.canonical import canonical_order, renumbered
from nlce.clusters.graphs.topology import Topology
from nlce.clusters.kernels import connected_sets, sort_by_shape
from nlce.clusters.placements import Placements
from nlce.errors import InputError
from nlce.progress import counted

# The most connected sets and shapes of one size. At these limits, a run needs a few gigabytes.
MOST_SETS = 3_000_000
MOST_SHAPES = 100_000
_MOST_GRID_POINTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Shape:
    """One labelled graph of `units` nodes, and every set on the lattice that has it.

    In set p, site i of the graph is the site sites[p, i] of the cell cells[p, i], and so on the
    sublattice sublattices[p, i]. The set has perimeters[p] neighbouring units outside it.
    """

    units: int
    cells: Integers
    sites: Integers
    sublattices: Integers
    perimeters: Integers
    _placements: dict[int, Placements | None] = field(default_factory=dict)

    def placements(self, most_units: int) -> Placements | None:
        """The sets that count in an expansion up to `most_units`, or None if none does.

        By Sykes's formula, a set with t neighbours that is m units short of the largest has the net
        weight (-1)^m·binomial(t - 1, m). One without neighbours is a whole piece, and counts once.
        """
        if most_units not in self._placements:
            short = most_units - self.units
            by_perimeter = [1] + [
                (-1) ** short * math.comb(t - 1, short) for t in range(1, self.perimeters.max() + 1)
            ]
            weights = np.array(by_perimeter)[self.perimeters]
            kept = slice(None) if weights.all() else weights != 0
            found = Placements(self.cells[kept], self.sublattices[kept], weights[kept])
            self._placements[most_units] = found if weights.any() else None
        return self._placements[most_units]


class _Grid:
    """A block of the lattice that holds every set of `size` units about its centre, with its rim.

    A unit's number is (the number of its cell)·(units in a cell) + (its number in the cell).
    """

    def __init__(self, topology: Topology, size: int) -> None:
        self._topology, self.kinds = topology, len(topology.groups)
        offsets = np.array([(0,) * topology.dimension, *(link.offset for link in topology.links)])
        self._origins = np.array(topology.cell.origins)
        self._centre = size * offsets.max(axis=0)
        self._lengths = tuple(2 * self._centre + self._origins.max(axis=0) + 1)
        self.size = math.prod(map(int, self._lengths)) * self.kinds
        strides = np.cumprod([1, *self._lengths[:0:-1]])[::-1] * self.kinds
        of_kinds = [[link for link in topology.links if link.start == n] for n in range(self.kinds)]
        self.steps, self.labels = np.zeros((2, self.kinds, max(map(len, of_kinds)) + 1), np.int64)
        for kind, links in enumerate(of_kinds):
            for number, link in enumerate(links):
                self.steps[kind, number] = strides @ link.offset + link.end - link.start
                self.labels[kind, number] = link.label
        self.roots = np.add.outer(
            (self._origins + self._centre) @ strides, range(self.kinds)
        ).ravel()

    @cached_property
    def cells(self) -> Integers:
        """Each cell of the block, as [cell, translation]."""
        indices = np.indices(self._lengths, np.int16).reshape(len(self._lengths), -1)
        result: Integers = (indices.T - self._centre).astype(np.int16)
        return result

    @cached_property
    def magnetic_numbers(self) -> Integers:
        """Each cell's number within the magnetic cell."""
        return self._topology.cell.numbers(self.cells.astype(int)).astype(np.int16)

    @property
    def colours(self) -> Integers:
        by_cell = np.array(self._topology.colours, np.int32).reshape(-1, self.kinds)
        return by_cell[self.magnetic_numbers].ravel()


@lru_cache(maxsize=1024)
def count_sets(topology: Topology, size: int) -> int:
    """The connected sets of this many units for each magnetic cell, counted up to MOST_SETS + 1."""
    grid, no_room = _Grid(topology, size), np.empty((0, size), np.int32)
    if grid.size > _MOST_GRID_POINTS:
        return MOST_SETS + 1
    return connected_sets(
        grid.steps, grid.roots, grid.size, MOST_SETS, no_room, no_room[:, 0].copy()
    )


@lru_cache(maxsize=256)
def shapes_of(topology: Topology, size: int) -> list[Shape]:
    """The shapes of the connected sets of `size` units, those with the fewest links first.

    A quick hash first brings together nearly all sets of one shape, so that the slow canonical
    numbering is needed only about once for each.
    """
    grid, count = _Grid(topology, size), count_sets(topology, size)
    if not count:
        return []
    sets, perimeters = np.empty((count, size), np.int32), np.empty(count, np.int32)
    connected_sets(grid.steps, grid.roots, grid.size, count, sets, perimeters)
    numbers, matrices = sort_by_shape(sets, grid.steps, grid.labels, grid.colours, MOST_SHAPES)
    if len(matrices) > MOST_SHAPES:
        raise InputError(
            f"expansion.max_sites: there are over {MOST_SHAPES:,} different graphs of {size} "
            'units, which is the limit; lower it, or take expansion.clusters = "boxes"'
        )
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    found = defaultdict(list)
    for number in counted(range(len(matrices)), f"sorting the graphs of {size} units"):
        order = canonical_order(matrix := matrices[number].tolist())
        sets[members[number]] = sets[members[number]][:, order]
        found[renumbered(matrix, order)].append(members[number])
    ordered = sorted(found, key=lambda matrix: (-sum(row.count(0) for row in matrix), matrix))
    chosen = (np.concatenate(found[matrix]) for matrix in ordered)
    return [_shape(topology, grid, sets[rows], perimeters[rows]) for rows in chosen]


def _shape(topology: Topology, grid: _Grid, sets: Integers, perimeters: Integers) -> Shape:
    """The shape of these sets[set, unit], with each unit spelt out as its sites."""
    cells, kinds = np.divmod(sets, grid.kinds)
    lengths = [len(topology.groups[kind]) for kind in kinds[0]]
    units, within = np.array([(n, k) for n, length in enumerate(lengths) for k in range(length)]).T
    firsts = np.cumsum([0, *map(len, topology.groups)])
    sites = np.concatenate(topology.groups).astype(np.int16)[firsts[kinds[:, units]] + within]
    sublattices = grid.magnetic_numbers[cells[:, units]] * int(firsts[-1]) + sites
    return Shape(len(lengths), grid.cells[cells[:, units]], sites, sublattices, perimeters)
