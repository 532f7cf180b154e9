"""All pairs of sites up to a range, for couplings that fall off with the distance.

Distances are in units of the lattice's shortest one.
"""

import math
from functools import cache

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.lattice import Bond, Lattice

# Distances within this ratio are one, since positions are typed with few digits.
_SAME_DISTANCE = 1.001
# The couplings beyond a range are added one by one over this many more cells, and then as a whole.
_FURTHER_CELLS = 4


def _cell_volume(lattice: Lattice) -> float:
    translations = np.array(lattice.translations) / lattice.shortest_distance
    return math.sqrt(np.linalg.det(translations @ translations.T))


def _ball(dimension: int) -> float:
    """The volume within a distance of 1."""
    return (2.0, math.pi, 4 * math.pi / 3)[dimension - 1]


def pair_count(lattice: Lattice, reach: float) -> float:
    """About how many bonds of one cell are at most this long."""
    cells = _ball(lattice.dimension) * reach**lattice.dimension / _cell_volume(lattice)
    return max(cells, 1) * lattice.cell_sites**2 / 2


def _around(lattice: Lattice, reach: float) -> tuple[Integers, Reals]:
    """The offsets of all cells within reach, and the distances as [offset, start, end]."""
    unit, translations = lattice.shortest_distance, np.array(lattice.translations, float)
    most = reach * unit * np.linalg.norm(np.linalg.pinv(translations), axis=0)
    most = (most + np.ptp(lattice.fractional_basis, axis=0)).astype(int) + 1
    offsets = np.indices(2 * most + 1).reshape(len(most), -1).T - most
    basis = np.array(lattice.basis)
    steps = (offsets @ translations)[:, None, None] + basis - basis[:, None]
    return offsets, np.linalg.norm(steps, axis=-1) / unit


@cache
def bonds_within(lattice: Lattice, reach: float) -> dict[Bond, float]:
    """Each pair of sites at most this far apart, once and nearest first, with its distance.

    Distances that are meant to be equal are so to the last bit, which keeps the symmetries exact.
    """
    offsets, distances = _around(lattice, reach)
    found = [
        (
            float(distances[cell, start, end]),
            Bond(int(start), int(end), tuple(offsets[cell].tolist())),
        )
        for cell, start, end in np.argwhere(distances <= reach * _SAME_DISTANCE)
    ]
    shell, bonds = 0.0, {}
    for distance, bond in sorted(found):
        if bond.start < bond.end or (bond.start == bond.end and bond > bond.reverse):
            if distance > shell * _SAME_DISTANCE:
                shell = float(f"{distance:.12g}")
            bonds[bond] = shell
    return dict(sorted(bonds.items(), key=lambda entry: entry[::-1]))


@cache
def sum_beyond(lattice: Lattice, reach: float, power: float) -> float:
    """The largest Σ 1/distance^power from one site to all beyond reach. It may be infinite."""
    dimension, volume = lattice.dimension, _cell_volume(lattice)
    if power <= dimension:
        return math.inf
    far = reach + _FURTHER_CELLS * volume ** (1 / dimension) + 0.5
    distances = _around(lattice, far)[1]
    is_counted = (distances > reach * _SAME_DISTANCE) & (distances <= far)
    near = (np.where(is_counted, distances, np.inf) ** -power).sum(axis=(0, 2)).max()
    integral = dimension * _ball(dimension) * far ** (dimension - power) / (power - dimension)
    return float(near + lattice.cell_sites / volume * integral)


def direction(lattice: Lattice, bond: Bond) -> Reals:
    """The unit vector along a bond, with three components whatever the positions have."""
    step = np.array(bond.offset) @ np.array(lattice.translations) + lattice.basis[bond.end]
    step = step - lattice.basis[bond.start]
    return np.pad(step / np.linalg.norm(step), (0, 3 - len(step)))
