"""The magnetic cell: the block of crystal cells after which an ordered state repeats."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nlce.arrays import Integers


@dataclass(frozen=True)
class MagneticCell:
    """The translations that leave a state as it is, each in whole translations of the crystal.

    Many sets of vectors span the same translations. `vectors` is the one set in Hermite normal
    form: a lower triangle with a positive diagonal, below which every entry is at least 0 and less
    than the diagonal entry of its column.
    """

    vectors: tuple[tuple[int, ...], ...]

    @classmethod
    def single(cls, dimension: int) -> Self:
        """The crystal's own cell."""
        return cls.spanned_by(np.eye(dimension, dtype=int).tolist())

    @classmethod
    def spanned_by(cls, vectors: Sequence[Sequence[int]]) -> Self:
        """The cell of any independent vectors, which Euclid's algorithm brings to normal form."""
        rows = np.array(vectors, dtype=int)
        for axis in reversed(range(len(rows))):
            for other in range(axis):
                while rows[other, axis]:
                    rows[axis] -= rows[axis, axis] // rows[other, axis] * rows[other]
                    rows[[axis, other]] = rows[[other, axis]]
            rows[axis] *= np.sign(rows[axis, axis])
            for later in range(axis + 1, len(rows)):
                rows[later] -= rows[later, axis] // rows[axis, axis] * rows[axis]
        return cls(tuple(map(tuple, rows.tolist())))

    @cached_property
    def _periods(self) -> tuple[int, ...]:
        return tuple(row[axis] for axis, row in enumerate(self.vectors))

    @cached_property
    def origins(self) -> tuple[tuple[int, ...], ...]:
        """One crystal cell of each kind, with the first translation running fastest."""
        return tuple(cell[::-1] for cell in itertools.product(*map(range, self._periods[::-1])))

    def __len__(self) -> int:
        return math.prod(self._periods)

    def numbers(self, cells: Integers) -> Integers:
        """For each of the cells[cell, translation], the number of its like among the `origins`."""
        if len(self) == 1:
            return np.zeros(len(cells), int)
        for axis in reversed(range(len(self.vectors))):
            cells = cells - np.outer(cells[:, axis] // self._periods[axis], self.vectors[axis])
        return np.asarray(np.ravel_multi_index(tuple(cells.T), self._periods, order="F"))


def magnetic_cells(dimension: int, most_cells: int) -> Iterator[MagneticCell]:
    """Every magnetic cell of up to `most_cells` crystal cells, small ones first."""
    diagonals = itertools.product(range(1, most_cells + 1), repeat=dimension)
    below = np.tril_indices(dimension, -1)
    for periods in sorted(diagonals, key=lambda periods: (math.prod(periods), periods[::-1])):
        if math.prod(periods) <= most_cells:
            for entries in itertools.product(*(range(periods[column]) for column in below[1])):
                vectors = np.diag(periods)
                vectors[below] = entries
                yield MagneticCell(tuple(map(tuple, vectors.tolist())))
