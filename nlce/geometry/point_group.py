"""The rotations, reflections and shifts that take a lattice's sites onto themselves."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers
from nlce.geometry.lattice import Bond, Lattice

# Positions are typed with few digits. This is in units of the shortest translation.
_TOLERANCE = 3e-3


class Motion(NamedTuple):
    """It takes the site s of the cell c to the site sites[s] of the cell c·matrix + shifts[s]."""

    matrix: Integers
    sites: Integers
    shifts: Integers

    def of_bond(self, bond: Bond) -> Bond:
        offset = bond.offset @ self.matrix + self.shifts[bond.end] - self.shifts[bond.start]
        return Bond(int(self.sites[bond.start]), int(self.sites[bond.end]), tuple(offset.tolist()))

    @property
    def keeps_boxes(self) -> bool:
        """Whether it takes every block of whole cells to another."""
        is_upright = np.count_nonzero(self.matrix) == len(self.matrix)
        return bool(is_upright and (self.shifts == self.shifts[0]).all())


@cache
def motions(lattice: Lattice) -> tuple[Motion, ...]:
    """The lattice's space group, with one motion for all that differ only by a translation.

    Across the translations, as from one layer of a bilayer to the other, only inversion is tried.
    """
    translations, fractions = np.array(lattice.translations, float), lattice.fractional_basis
    tolerance = _TOLERANCE * np.linalg.norm(translations, axis=1).min()
    across = np.array(lattice.basis) - fractions @ translations
    across -= across.mean(axis=0)
    signs = (1, -1) if np.abs(across).max() > tolerance else (1,)
    found = []
    for matrix, sign, first in itertools.product(_rotations(lattice), signs, fractions):
        turned = (fractions - fractions[0]) @ matrix + first
        steps = turned[:, None] - fractions  # as [site, its possible image, translation]
        misses = (steps - np.rint(steps)) @ translations + sign * across[:, None] - across
        lands = np.linalg.norm(misses, axis=-1) < tolerance
        if (lands.sum(axis=0) == 1).all() and (lands.sum(axis=1) == 1).all():
            sites, shifts = lands.argmax(axis=1), np.rint(steps[lands]).astype(int)
            found.append(Motion(matrix, sites, shifts - shifts[0]))
    distinct = {b"".join(part.tobytes() for part in motion): motion for motion in found}
    return tuple(distinct.values())


def _rotations(lattice: Lattice) -> list[Integers]:
    """The whole-numbered matrices that take the translations to others of the same shape."""
    translations = np.array(lattice.translations, float)
    lengths = np.linalg.norm(translations, axis=1)
    # A vector as long as the longest translation has at most these many of each.
    most = (1 + _TOLERANCE) * lengths.max() * np.linalg.norm(np.linalg.pinv(translations), axis=0)
    steps = np.indices(2 * most.astype(int) + 1).reshape(len(most), -1).T - most.astype(int)
    reached = np.linalg.norm(steps @ translations, axis=1)
    images = (steps[np.abs(reached / length - 1) < _TOLERANCE] for length in lengths)
    metric, tolerance = translations @ translations.T, _TOLERANCE * np.outer(lengths, lengths)
    matrices = map(np.array, itertools.product(*images))
    return [each for each in matrices if (abs(each @ metric @ each.T - metric) < tolerance).all()]
