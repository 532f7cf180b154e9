"""A model as an infinite graph: its units are the nodes, and the bonds between two are a link."""

import json
import math
import operator
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from nlce.clusters.cluster import Steps
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.model import Model, terms_of
from nlce.models.spins import LETTERS

_LONGEST_LOOP = 24


class Link(NamedTuple):
    """All bonds from unit `start` of a cell to unit `end` of the cell `offset` further on."""

    start: int
    end: int
    offset: Steps
    label: int


@dataclass(frozen=True)
class Topology:
    """What decides which sets of units are connected, and which have the same Hamiltonian.

    `groups` holds the sites of each unit of the crystal's cell, and `links` is listed from both
    ends. Units of the magnetic `cell` have the same one of the `colours` if their terms, their
    states and their mean fields are the same. Links have the same label if their terms are.

    Colours and labels are ranks, in the order of what they stand for. The points of a sweep thus
    mostly share one topology, while a graph's numbering depends on its own Hamiltonian alone.
    """

    groups: tuple[tuple[int, ...], ...]
    cell: MagneticCell
    colours: tuple[int, ...]
    links: tuple[Link, ...]

    @property
    def dimension(self) -> int:
        return len(self.cell.vectors)

    @classmethod
    def of(cls, model: Model) -> Self:
        groups = model.reference.groups
        homes = {site: (n, k) for n, group in enumerate(groups) for k, site in enumerate(group)}
        terms: dict[tuple[int, int, Steps], list[Any]] = defaultdict(list)
        for given, matrix in model.bond_matrices().items():
            for bond, directed in ((given, matrix), (given.reverse, matrix.T)):
                (start, i), (end, j) = homes[bond.start], homes[bond.end]
                terms[start, end, bond.offset] += [(i, j, *term) for term in terms_of(directed)]
        home = (0,) * model.lattice.dimension
        inner = [sorted(terms.pop((unit, unit, home), ())) for unit in range(len(groups))]
        labels = _ranks([sorted(of_link) for of_link in terms.values()])
        links = sorted(Link(*ends, label + 1) for ends, label in zip(terms, labels, strict=True))
        units = [
            (*_described(model, origin, group), of_unit)
            for origin in model.magnetic_cell.origins
            for group, of_unit in zip(groups, inner, strict=True)
        ]
        return cls(groups, model.magnetic_cell, tuple(_ranks(units)), tuple(links))


@lru_cache(maxsize=64)
def shortest_loop(topology: Topology) -> int:
    """The fewest units that links join into a ring, or 0 if there is no short ring."""
    return min(
        filter(None, (_loop_from(topology, n) for n in range(len(topology.groups)))), default=0
    )


def _loop_from(topology: Topology, unit: int) -> int:
    """Spread out from a unit, link by link, until two ways meet."""
    rim = [((0,) * topology.dimension, unit)]
    distances = {rim[0]: 0}
    for distance in range(_LONGEST_LOOP // 2):
        reached = [
            (tuple(map(operator.add, cell, link.offset)), link.end)
            for cell, start in rim
            for link in topology.links
            if link.start == start
        ]
        if any(distances.get(place) == distance for place in reached):
            return 2 * distance + 1
        rim = [place for place in reached if place not in distances]
        if len(set(rim)) < len(rim):
            return 2 * distance + 2
        distances |= dict.fromkeys(rim, distance + 1)
    return 0


def _ranks(things: list[Any]) -> list[int]:
    """Each thing's place among the distinct ones, in ascending order."""
    ordered = sorted(things)
    distinct = [thing for n, thing in enumerate(ordered) if not n or thing != ordered[n - 1]]
    return [distinct.index(thing) for thing in things]


def _described(model: Model, cell: Steps, group: tuple[int, ...]) -> tuple[Any, ...]:
    """A unit's spins and states, the terms on its sites, and the mean fields of all its bonds."""
    reference, cells = model.reference, np.array([cell] * len(group))
    sublattices = model.sublattices(cells, np.array(group)).tolist()
    states = reference.bare_states([cell] * len(group), sublattices).reference_identity()
    on_sites = [
        (group.index(site), letters, value)
        for letters, site, value in model.site_terms
        if site in group
    ]
    fields = defaultdict(list)
    for letters, given, value in model.bond_terms if reference.mean_field else ():
        ends = (letters[0], letters[1], given), (letters[1], letters[0], given.reverse)
        for near, far, bond in ends:
            if bond.start in group:
                beyond = model.sublattices(cells[:1] + bond.offset, np.array(bond.end))[0]
                mean = reference.moments[beyond, LETTERS.index(far)]
                fields[group.index(bond.start), near].append(value * mean)
    sums = [(*place, total) for place, parts in fields.items() if (total := math.fsum(parts))]
    spins = [model.spins[site] for site in group]
    return spins, json.dumps(states), sorted(on_sites), sorted(sums)
