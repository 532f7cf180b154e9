"""Finite boxes of unit cells, with their Hamiltonian and its symmetries."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.isometry import Permutation, isometries
from nlce.geometry.lattice import Lattice
from nlce.models.model import Model
from nlce.models.pauli import Hamiltonian, Pauli

Cells = tuple[int, ...]


@dataclass(frozen=True)
class Cluster:
    """A box of `cells`. Sites are numbered within a cell first, then along a1, a2 and a3.

    A periodic cluster wraps along each translation in which it has more than one cell.
    """

    model: Model
    cells: Cells
    periodic: bool = False

    @property
    def sites(self) -> int:
        return math.prod(self.cells) * self.model.lattice.cell_sites

    @property
    def name(self) -> str:
        return "x".join(map(str, self.cells)) + (" periodic" if self.periodic else "")

    def site(self, cell: Cells, index: int) -> int:
        """The number of site `index` of a cell."""
        number = 0
        for position, length in zip(reversed(cell), reversed(self.cells), strict=True):
            number = number * length + position % length
        return number * self.model.lattice.cell_sites + index

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        terms = []
        for cell in itertools.product(*map(range, self.cells)):
            for letter, index, coefficient in self.model.site_terms:
                terms.append((Pauli(letter, (self.site(cell, index),)), coefficient))
            for letters, bond, coefficient in self.model.bond_terms:
                other = tuple(x + step for x, step in zip(cell, bond.offset, strict=True))
                ends = self.site(cell, bond.start), self.site(other, bond.end)
                if self._holds(other) and ends[0] != ends[1]:
                    terms.append((Pauli.on(letters, ends), coefficient))
        return Hamiltonian.from_terms(self.sites, terms)

    def _holds(self, cell: Cells) -> bool:
        return all(
            0 <= x < length or (self.periodic and length > 1)
            for x, length in zip(cell, self.cells, strict=True)
        )

    @cached_property
    def symmetries(self) -> tuple[Permutation, ...]:
        """The group of rigid motions that leave every term in place; the identity comes first."""
        motions = _motions(self.model.lattice, self.cells, self.cells, self.periodic)
        return tuple(p for p in motions if self.hamiltonian.moved(p) == self.hamiltonian)

    def mapping_to(self, other: "Cluster") -> Permutation | None:
        """A renumbering of the sites that turns this Hamiltonian into the other's, if any."""
        motions = _motions(self.model.lattice, self.cells, other.cells, self.periodic)
        return next((p for p in motions if self.hamiltonian.moved(p) == other.hamiltonian), None)


def addresses(lattice: Lattice, cells: Cells) -> tuple[Integers, Integers]:
    """Each site's cell, and its index within the cell."""
    shape = (lattice.cell_sites, *cells)
    index, *cell = np.unravel_index(np.arange(math.prod(shape)), shape, order="F")
    return np.stack(cell, axis=1), index


def positions(lattice: Lattice, cells: Cells) -> Reals:
    """Cartesian position of each site."""
    cell, index = addresses(lattice, cells)
    result: Reals = cell @ np.array(lattice.translations, float) + np.array(lattice.basis)[index]
    return result


def _distances(lattice: Lattice, cells: Cells, periodic: bool) -> Reals:
    points = positions(lattice, cells)
    images = [(-n, 0, n) if periodic and n > 1 else (0,) for n in cells]
    shifts = np.array(list(itertools.product(*images))) @ np.array(lattice.translations)
    steps = points[:, None, None] - points[None, :, None] + shifts
    unit = np.linalg.norm(lattice.translations, axis=1).min()
    result: Reals = np.linalg.norm(steps, axis=-1).min(axis=-1) / unit
    return result


@cache
def _motions(lattice: Lattice, a: Cells, b: Cells, periodic: bool) -> tuple[Permutation, ...]:
    return tuple(isometries(_distances(lattice, a, periodic), _distances(lattice, b, periodic)))
