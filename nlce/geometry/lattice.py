"""Lattices with a unit cell: their bonds, their momenta, and those that are known by name.

A momentum is given as `k_over_pi`: for each translation a, the number k·a/π.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals

Vector = tuple[float, ...]
# Distances within this ratio are one shell, because people type 0.577 for 1/√3.
_SAME_LENGTH = 1.01


class Bond(NamedTuple):
    """A link from site `start` of a cell to site `end` of the cell `offset` translations away."""

    start: int
    end: int
    offset: tuple[int, ...]

    @property
    def reverse(self) -> "Bond":
        """The same link, seen from its other end."""
        return Bond(self.end, self.start, tuple(-step for step in self.offset))

    def __str__(self) -> str:
        """The bond as it is written in a campaign file."""
        return f"{{ sites = [{self.start}, {self.end}], offset = {list(self.offset)} }}"


@dataclass(frozen=True)
class Lattice:
    """A periodic set of sites: the `basis` of one cell, repeated by the `translations`.

    Both are Cartesian vectors. `path` lists the labelled corners, in k·a/π, of the path through the
    Brillouin zone along which bands are drawn. `bonds` are the nearest-neighbour bonds: if it is
    None they are found by distance, and if it is empty there are none.
    """

    name: str
    translations: tuple[Vector, ...]
    basis: tuple[Vector, ...]
    path: tuple[tuple[str, Vector], ...]
    bonds: tuple[Bond, ...] | None = None

    @property
    def dimension(self) -> int:
        return len(self.translations)

    @property
    def cell_sites(self) -> int:
        return len(self.basis)

    @property
    def fractional_basis(self) -> Reals:
        """Site positions in units of the translations, less any part perpendicular to them."""
        result: Reals = np.array(self.basis) @ np.linalg.pinv(np.array(self.translations))
        return result

    @property
    def across(self) -> Reals:
        """Unit vectors for the directions that the translations leave, such as a ladder's rung.

        Each is the next Cartesian axis, less its part along the translations and the earlier ones.
        """
        known = np.array(self.translations, float)
        for axis in np.eye(known.shape[1]):
            rest = axis - axis @ np.linalg.pinv(known) @ known
            if np.linalg.norm(rest) > 0.1:
                known = np.vstack([known, rest / np.linalg.norm(rest)])
        return known[self.dimension :]

    def neighbours(self, shell: int = 1) -> tuple[Bond, ...]:
        """The bonds of one cell to its first, second, … neighbours, each pair once.

        If `bonds` are given, they are the first shell, and the shortest of the rest are the second.
        """
        if self.bonds is None:
            return distance_shell(self, shell)
        return self.bonds if shell == 1 else distance_shell(self, shell - 1)

    def equivalents(self, bond: Bond) -> tuple[Bond, ...]:
        """The bonds that one stands for. Only in a crystal are there others."""
        return (bond,)

    @property
    def plain(self) -> "Lattice":
        """The same without a crystal's space group."""
        return self

    @property
    def zone(self) -> "Lattice":
        """The lattice of the cell that the user gave, to which all momenta of a result refer."""
        return self

    def cartesian(self, k_over_pi: Reals) -> Reals:
        """Momenta over π as Cartesian vectors."""
        result: Reals = k_over_pi @ np.linalg.pinv(np.array(self.translations)).T
        return result

    def from_zone(self, k_over_pi: Reals) -> Reals:
        """The user's momenta as k·a/π for the primitive translations a."""
        if self.zone.translations == self.translations:
            return k_over_pi
        result: Reals = self.zone.cartesian(k_over_pi) @ np.array(self.translations).T
        return result

    def length(self, bond: Bond) -> float:
        """The Cartesian distance between a bond's ends."""
        end = np.array(bond.offset) @ np.array(self.translations) + self.basis[bond.end]
        return math.dist(self.basis[bond.start], end)

    @property
    def shortest_distance(self) -> float:
        """The least distance between two sites, whether or not a bond joins them."""
        return min(map(self.length, distance_shell(replace(self, bonds=None), 1)))

    def path_points(self, count: int) -> Reals:
        """About `count` evenly spaced momenta along the path, its corners included."""
        corners = np.array([k for _, k in self.path], dtype=float)
        lengths = np.diff(self.distance_along(corners))
        steps = np.maximum(1, np.rint(count * lengths / lengths.sum()).astype(int))
        legs = [
            np.linspace(start, end, points, endpoint=False)
            for start, end, points in zip(corners, corners[1:], steps, strict=False)
        ]
        return np.concatenate([*legs, corners[-1:]])

    def distance_along(self, k_over_pi: Reals) -> Reals:
        """Cartesian arc length, over π, along a sequence of momenta."""
        steps = np.diff(self.cartesian(k_over_pi), axis=0)
        return np.concatenate([[0], np.cumsum(np.linalg.norm(steps, axis=1))])

    def zone_grid(self) -> Reals:
        """The fixed momenta on which errors are judged, whatever the user asks to see.

        They cover the Brillouin zone evenly, as [k, translation] with k·a/π in [0, 2). The counts
        are multiples of 6, so that the grid holds both k·a = π and 2π/3.
        """
        count = {1: 96, 2: 24, 3: 12}[self.dimension]
        axis = np.arange(count) * 2 / count
        return np.array(list(itertools.product(axis, repeat=self.dimension)))


def hkl_name(k_over_pi: Iterable[float]) -> str:
    """A momentum in reciprocal lattice units, as in "(0.5, 0, 1)"."""
    return "(" + ", ".join(f"{part / 2:z.3g}" for part in k_over_pi) + ")"


@cache
def distance_shell(lattice: Lattice, shell: int) -> tuple[Bond, ...]:
    """The bonds of the shortest, second shortest, … length, among those not in `lattice.bonds`."""
    given = lattice.bonds or ()
    translations, basis = np.array(lattice.translations), np.array(lattice.basis)
    # The shell lies no further out than this many of the shortest translation.
    declared = max((max(map(abs, bond.offset)) for bond in given), default=0)
    radius = (shell + declared) * _SAME_LENGTH * np.linalg.norm(translations, axis=1).min()
    # Along each translation, that radius and the cell's width span this many cells.
    most_steps = radius * np.linalg.norm(np.linalg.pinv(translations), axis=0)
    most_steps = (most_steps + np.ptp(lattice.fractional_basis, axis=0)).astype(int)
    found = []
    for offset in itertools.product(*(range(-n, n + 1) for n in most_steps)):
        for start, end in itertools.combinations_with_replacement(range(len(basis)), 2):
            if start < end or offset > (0,) * lattice.dimension:  # each pair from one end only
                step = np.array(offset) @ translations + basis[end] - basis[start]
                found.append((math.hypot(*step), Bond(start, end, offset)))
    taken = {*given, *(bond.reverse for bond in given)}
    found, outer = [(length, bond) for length, bond in found if bond not in taken], -1.0
    for _ in range(shell):
        inner, outer = outer, _SAME_LENGTH * min(length for length, _ in found if length > outer)
    return tuple(sorted(bond for length, bond in found if inner < length <= outer))


# The centre of the zone in one, two and three dimensions.
_GAMMA_1D, _GAMMA_2D, _GAMMA_3D = ("Γ", (0.0,)), ("Γ", (0.0, 0.0)), ("Γ", (0.0, 0.0, 0.0))
AXIS_PATHS: dict[int, tuple[tuple[str, Vector], ...]] = {
    1: (_GAMMA_1D, ("X", (1,))),
    2: (_GAMMA_2D, ("X", (1, 0)), ("M", (1, 1)), _GAMMA_2D),
    3: (_GAMMA_3D, ("X", (1, 0, 0)), ("M", (1, 1, 0)), _GAMMA_3D, ("R", (1, 1, 1))),
}
_HEIGHT = math.sqrt(3) / 2
_HEXAGONAL = ((1.0, 0.0), (-0.5, _HEIGHT))
_HEXAGONAL_PATH = (_GAMMA_2D, ("M", (1, 0)), ("K", (2 / 3, 2 / 3)), _GAMMA_2D)

LATTICES = {
    lattice.name: lattice
    for lattice in (
        Lattice("chain", ((1,),), ((0,),), AXIS_PATHS[1]),
        Lattice("ladder", ((1, 0),), ((0, 0), (0, 1)), AXIS_PATHS[1]),
        Lattice("square", ((1, 0), (0, 1)), ((0, 0),), AXIS_PATHS[2]),
        Lattice("triangular", _HEXAGONAL, ((0, 0),), _HEXAGONAL_PATH),
        Lattice("honeycomb", _HEXAGONAL, ((0, 0), (0, 2 * _HEIGHT / 3)), _HEXAGONAL_PATH),
        Lattice("kagome", _HEXAGONAL, ((0, 0), (0.5, 0), (0.25, _HEIGHT / 2)), _HEXAGONAL_PATH),
        Lattice("cubic", ((1, 0, 0), (0, 1, 0), (0, 0, 1)), ((0, 0, 0),), AXIS_PATHS[3]),
    )
}
