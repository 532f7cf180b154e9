"""A spin model on the infinite lattice: a sum of terms that is alike in every cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.geometry.lattice import Bond, Lattice
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.reference import Reference
from nlce.models.spins import LETTERS, Spins

Matrix = tuple[tuple[float, ...], ...]
_IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class Neglected(NamedTuple):
    """What a range has cut off a coupling: its `matrix` at distance 1, and Σ 1/distance^power.

    The matrix is in the user's frame. The sum is that of one site, and may be infinite.
    """

    matrix: Matrix
    total: float


@dataclass(frozen=True)
class Model:
    """The terms of one cell, and the `reference` state about which the model is expanded.

    A site term is (letters, site of the cell, coefficient), with one letter for a field and two for
    an anisotropy. A bond term is (two letters, bond, coefficient), the first letter acting at the
    bond's start. A letter stands for a Pauli matrix or, on a longer spin, for twice its component.

    Attributes:
        spins: The length 2S of each site's spin.
        constant: The part of a cell's energy that no operator stands for.
        probes: Each row gives one operator as a sum of X, Y and Z. The spectral weight is the sum
            of those of all rows.
        axes: The rows are the directions that X, Y and Z have in the user's frame.
        neglected: What the couplings that fall off with the distance have beyond their range.
        k_across: The momentum over π with which it is probed along each of `Lattice.across`.
    """

    lattice: Lattice
    site_terms: tuple[tuple[str, int, float], ...]
    bond_terms: tuple[tuple[str, Bond, float], ...]
    reference: Reference
    spins: Spins
    constant: float = 0.0
    probes: Matrix = _IDENTITY[:1]
    axes: Matrix = _IDENTITY
    neglected: tuple[Neglected, ...] = ()
    k_across: tuple[float, ...] = ()

    @cached_property
    def magnetic_cell(self) -> MagneticCell:
        """The cell after which the reference repeats."""
        return self.reference.cell or MagneticCell.single(self.lattice.dimension)

    @property
    def magnetic_sites(self) -> int:
        """The number of sites in the magnetic cell."""
        return len(self.magnetic_cell) * self.lattice.cell_sites

    def sublattices(self, cells: Integers, sites: Integers) -> Integers:
        """The number within the magnetic cell of each site, given its cell and its number there."""
        return self.magnetic_cell.numbers(cells) * self.lattice.cell_sites + sites

    def phases_across(self) -> Array:
        """exp(ik·r) of each sublattice, for the model's momentum across the lattice."""
        heights = self.lattice.across[: len(self.k_across)] @ np.array(self.lattice.basis).T
        return np.tile(
            np.exp(1j * np.pi * np.array(self.k_across) @ heights), len(self.magnetic_cell)
        )

    def site_matrices(self) -> tuple[Reals, Reals]:
        """The site terms as fields[site, letter] and as symmetric anisotropies[site, ·, ·]."""
        fields, anisotropies = np.zeros((len(self.spins), 3)), np.zeros((len(self.spins), 3, 3))
        for letters, site, coefficient in self.site_terms:
            target = fields if len(letters) == 1 else anisotropies
            target[site, *map(LETTERS.index, letters)] += coefficient
        return fields, (anisotropies + anisotropies.transpose(0, 2, 1)) / 2

    def bond_matrices(self) -> dict[Bond, Reals]:
        """The bond terms as one 3×3 matrix for each bond, which is listed from one end only."""
        matrices: dict[Bond, Reals] = {}
        for letters, bond, coefficient in self.bond_terms:
            bond, letters = min((bond, letters), (bond.reverse, letters[::-1]))
            matrix = matrices.setdefault(bond, np.zeros((3, 3)))
            matrix[*map(LETTERS.index, letters)] += coefficient
        return {bond: matrix for bond, matrix in matrices.items() if matrix.any()}

    @property
    def scale(self) -> float:
        """The largest coefficient, or 0 if the model has no term."""
        return max((abs(value) for *_, value in (*self.site_terms, *self.bond_terms)), default=0.0)


def terms_of(matrix: Reals) -> list[tuple[str, float]]:
    """The letters and the value of each entry of a vector or 3×3 matrix that is not zero."""
    return [
        ("".join(LETTERS[axis] for axis in index), float(value))
        for index, value in np.ndenumerate(matrix)
        if value
    ]


def nested(matrix: Reals) -> Matrix:
    """A matrix as tuples, which a frozen value can hold and hash."""
    return tuple(map(tuple, matrix.tolist()))
