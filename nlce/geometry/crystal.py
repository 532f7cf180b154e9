"""The lattice of a crystal's magnetic sites, whose bonds fall into classes by its space group.

The Cartesian x lies along a, and y in the plane of a and b. Lengths are in ångströms.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.distances import bonds_within
from nlce.geometry.lattice import AXIS_PATHS, Bond, Lattice, Vector, hkl_name
from nlce.geometry.orbits import Orbit
from nlce.geometry.point_group import Motion
from nlce.geometry.space_groups import SAME_PLACE, SpaceGroup

# Lattice constants are measured, so they may miss their symmetry by this part.
_MEASURED = 3e-3
_AROUND = np.array(list(itertools.product((0, 1, -1), repeat=3)))


class Operation(NamedTuple):
    """A symmetry: what it does to cells and sites, and its Cartesian rotation."""

    motion: Motion
    turn: Reals


@dataclass(frozen=True, kw_only=True)
class Crystal(Lattice):
    """A lattice with its space group, whose name it bears.

    The translations are primitive. `cell` holds the vectors of the cell that the user gave, to
    which momenta refer. Sites that the group relates are of one kind: `kinds` has each site's, and
    `labels` each kind's name.
    """

    cell: tuple[Vector, ...]
    kinds: tuple[int, ...]
    labels: tuple[str, ...]
    operations: tuple[Operation, ...] = field(compare=False)
    _orbits: dict[Bond, Orbit[Bond]] = field(default_factory=dict, compare=False)
    _neighbours: dict[int, tuple[Bond, ...]] = field(default_factory=dict, compare=False)

    @cached_property
    def plain(self) -> Lattice:
        return Lattice("custom", self.translations, self.basis, self.path)

    @cached_property
    def zone(self) -> Lattice:
        path = tuple((hkl_name(k), k) for _, k in self.path)
        return replace(self.plain, translations=self.cell, path=path)

    @property
    def is_centred(self) -> bool:
        return self.cell != self.translations

    def in_cell(self, vectors: Sequence[Vector] | Reals) -> Reals:
        """Cartesian vectors as fractional ones of the user's cell."""
        result: Reals = np.round(np.array(vectors) @ np.linalg.inv(self.cell), 9) + 0.0
        return result

    def site_orbit(self, site: int) -> Orbit[int]:
        turns: dict[int, Reals] = {site: np.eye(3)}
        for motion, turn in self.operations:
            turns.setdefault(int(motion.sites[site]), turn)
        keeping = [(turn, False) for motion, turn in self.operations if motion.sites[site] == site]
        return Orbit(turns, keeping)

    def bond_orbit(self, bond: Bond) -> Orbit[Bond]:
        if bond not in self._orbits:
            turns, keeping = {bond: np.eye(3)}, []
            for motion, turn in self.operations:
                image = motion.of_bond(bond)
                if bond in (image, image.reverse):
                    keeping.append((turn, image != bond))
                elif image.reverse not in turns:
                    turns.setdefault(image, turn)
            self._orbits[bond] = Orbit(turns, keeping)
        return self._orbits[bond]

    def equivalents(self, bond: Bond) -> tuple[Bond, ...]:
        return tuple(self.bond_orbit(bond).turns)

    def classes(self) -> Iterator[Orbit[Bond]]:
        """The classes of bonds without end, the shortest first."""
        seen: set[Bond] = set()
        for step in itertools.count(1):
            for bond in sorted(bonds_within(self.plain, 1.4**step), key=self._rank):
                if bond not in seen:
                    orbit = self.bond_orbit(bond)
                    seen |= {*orbit.turns, *(each.reverse for each in orbit.turns)}
                    yield orbit

    def _rank(self, bond: Bond) -> tuple[float, ...]:
        """The length and then, to choose the bond that stands for a class, its simplicity."""
        steps = bond.offset
        length = round(self.length(bond), 6)
        return length, bond.start, sum(map(abs, steps)), bond.end, *(-step for step in steps)

    def neighbours(self, shell: int = 1) -> tuple[Bond, ...]:
        """The bonds of the class with this number. The first stands for it."""
        if shell not in self._neighbours:
            orbit = next(itertools.islice(self.classes(), shell - 1, None))
            self._neighbours[shell] = tuple(orbit.turns)
        return self._neighbours[shell]

    @property
    def shortest_distance(self) -> float:
        return self.plain.shortest_distance


def cell_vectors(constants: Sequence[float], group: SpaceGroup | None = None) -> Reals:
    """The rows a, b and c, from their lengths and the angles α, β and γ in degrees.

    With a group they have its symmetry to the last digits, or a ValueError says that they cannot.
    """
    lengths, (alpha, beta, gamma) = np.array(constants[:3]), np.cos(np.radians(constants[3:]))
    cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    if np.linalg.det(cosines) < 1e-3:
        raise ValueError("these three angles make no cell")
    metric = cosines * np.outer(lengths, lengths)
    if group:
        mean = np.mean(group.rotations.transpose(0, 2, 1) @ metric @ group.rotations, axis=0)
        if (np.abs(mean - metric) > _MEASURED * np.outer(lengths, lengths)).any():
            raise ValueError(
                f"these lengths and angles do not have the symmetry of the space group {group.name}"
            )
        metric = mean
    vectors: Reals = np.linalg.cholesky(metric)
    return np.where(np.abs(vectors) < 1e-13 * lengths.max(), 0.0, vectors)


def _primitive(group: SpaceGroup, cell: Reals) -> Reals:
    """The three shortest independent translations of a centred cell, in units of its vectors."""
    centrings = group.shifts[np.isclose(group.rotations, np.eye(3)).all(axis=(1, 2))]
    if (count := len(centrings)) == 1:
        return np.eye(3)
    whole = np.array(list(itertools.product(range(2, -4, -1), repeat=3)))
    steps = (np.rint(centrings * count) / count + whole[:, None]).reshape(-1, 3)
    chosen = np.zeros((0, 3))
    lengths = np.linalg.norm(steps @ cell, axis=1).round(6)
    for step in steps[np.lexsort(((steps < 0).sum(axis=1), np.abs(steps).sum(axis=1), lengths))]:
        if len(chosen) < 3 and np.linalg.matrix_rank([*chosen, step]) > len(chosen):
            chosen = np.vstack([chosen, step])
    return chosen


def _distances(steps: Reals, translations: Reals) -> Reals:
    """How far some fractional steps lie from the nearest whole ones."""
    result: Reals = np.linalg.norm((steps - np.rint(steps)) @ translations, axis=-1)
    return result


def crystal_of(
    cell: Reals, group: SpaceGroup, positions: Reals, labels: Sequence[str], most_sites: int
) -> Crystal:
    """The crystal that a group makes of some fractional positions.

    A position that is the image of an earlier one adds nothing. A ValueError says if sites nearly
    coincide, or are more than `most_sites`.
    """
    primitive = _primitive(group, cell)
    translations, inverse = primitive @ cell, np.linalg.inv(primitive)
    sites = np.zeros((0, 3))
    kinds: list[int] = []
    names: list[str] = []
    for position, label in zip(positions, labels, strict=True):
        # The mean of its nearby images puts a position such as 0.333 exactly on its axis.
        steps = (group.rotations @ position + group.shifts - position) @ inverse
        near = steps[_distances(steps, translations) < 2 * SAME_PLACE]
        exact = position + (near - np.rint(near)).mean(axis=0) @ primitive
        for image in (exact, *(group.rotations @ exact + group.shifts)):
            image = (image + 1e-9) % 1 - 1e-9
            closest = _distances(image @ inverse - sites, translations).min(initial=np.inf)
            if closest > 1.0:
                sites, kinds = np.vstack([sites, image @ inverse]), [*kinds, len(names)]
            elif closest > 2 * SAME_PLACE:
                raise ValueError(
                    f"{label} has an image {closest:.2g} Å from another magnetic site. If it lies "
                    "on an axis or a mirror, give its position with more digits"
                )
            if len(sites) > most_sites:
                raise ValueError(f"the primitive cell has over {most_sites} magnetic sites")
        names += [label] * (len(names) in kinds)
    if (primitive != np.eye(3)).any():  # a cell of our own choice may as well be compact
        copies = (sites - np.rint(sites - sites[0]))[:, None] + _AROUND
        away = np.linalg.norm((copies - sites[0]) @ translations, axis=-1).round(6)
        sites = copies[range(len(sites)), away.argmin(axis=1)]
    operations = {}
    for rotation, shift in zip(group.rotations, group.shifts, strict=True):
        matrix = np.rint(primitive @ rotation.T @ inverse).astype(int)
        steps = (sites @ matrix + shift @ inverse)[:, None] - sites
        images = _distances(steps, translations).argmin(axis=1)
        motion = Motion(matrix, images, np.rint(steps[range(len(sites)), images]).astype(int))
        operations[matrix.tobytes()] = Operation(motion, cell.T @ rotation @ np.linalg.inv(cell.T))
    return Crystal(
        group.name,
        _rows(translations),
        _rows(sites @ translations),
        AXIS_PATHS[3],
        cell=_rows(cell),
        kinds=tuple(kinds),
        labels=tuple(names),
        operations=tuple(operations.values()),
    )


def _rows(matrix: Reals) -> tuple[Vector, ...]:
    return tuple(map(tuple, (matrix + 0.0).tolist()))
