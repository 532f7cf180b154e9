"""A site or a bond with its images under a space group, and the matrices that it may carry.

A spin is an axial vector, and a matrix M joins two of them. So a rotation or reflection R turns M
into R·M·Rᵀ. If it also swaps the ends of a bond, M is transposed.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from nlce.arrays import Reals

_Place = TypeVar("_Place")
# People type 0.866 for √3/2, so a matrix may miss its symmetry by this part of its size.
_TYPED = 2e-3
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
# The entries of M that hold the components of the Dzyaloshinskii-Moriya vector.
_DM = ((1, 2), (2, 0), (0, 1))


@dataclass(frozen=True)
class Orbit(Generic[_Place]):
    """All places of a class in one cell, each with the rotation that takes the first one there.

    `keeping` lists the rotations that keep the first, each with whether it swaps a bond's ends.
    """

    turns: dict[_Place, Reals]
    keeping: list[tuple[Reals, bool]]

    @property
    def first(self) -> _Place:
        return next(iter(self.turns))

    def projected(self, matrix: Reals) -> Reals:
        """The part of a matrix that the first place's symmetry allows."""
        images = [turn @ (matrix.T if swaps else matrix) @ turn.T for turn, swaps in self.keeping]
        result: Reals = np.mean(images, axis=0)
        return result

    def forbidden(self, matrix: Reals) -> Reals:
        """The rest of it, where that is more than a matter of digits."""
        rest = matrix - self.projected(matrix)
        return np.where(np.abs(rest) > _TYPED * np.abs(matrix).max(), rest, 0.0)

    def spread(self, matrix: Reals) -> dict[_Place, Reals]:
        """The matrix of each place, given that of the first.

        They are rounded, so that equal entries are equal to the last bit, and zeros are zeros.
        """
        size, allowed = np.abs(matrix).max() or 1.0, self.projected(matrix)
        return {
            place: size * np.round(turn @ allowed @ turn.T / size, 12).astype(float)
            for place, turn in self.turns.items()
        }

    def allowed_matrix(self) -> str:
        """The most general symmetric matrix, as in "[[a, 0, 0], [0, a, 0], [0, 0, b]]"."""
        entries = dict(zip(_PAIRS, self._general(_PAIRS, 1, "abcdef"), strict=True))
        rows = ((entries[min(i, j), max(i, j)] for j in range(3)) for i in range(3))
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"

    def allowed_vector(self) -> str:
        """The most general Dzyaloshinskii-Moriya vector, as in "[0, 0, p]"."""
        return f"[{', '.join(self._general(_DM, -1, 'pqr'))}]"

    def _general(self, entries: tuple[tuple[int, int], ...], sign: int, letters: str) -> list[str]:
        """These entries of the most general matrix with Mᵀ = sign·M, as sums of free letters."""
        rows = []
        for i, j in entries:
            unit = np.zeros((3, 3))
            unit[j, i], unit[i, j] = sign, 1
            rows.append([self.projected(unit)[entry] for entry in entries])
        basis = _echelon(np.array(rows))
        return [_sum_text(basis[:, column], letters) for column in range(len(entries))]


def _echelon(rows: Reals) -> Reals:
    """A basis of the rows' span in which each begins with a 1 where all others have a 0."""
    done = 0
    for column in range(rows.shape[1]):
        sizes = np.abs(rows[done:, column])
        if len(sizes) and sizes.max() > 1e-8:
            best = done + int(sizes.argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    return rows[:done]


def _sum_text(factors: Reals, letters: str) -> str:
    terms = (
        f"{factor:+.4g}*{letter}".replace("+1*", "+").replace("-1*", "-")
        for factor, letter in zip(factors, letters, strict=False)
        if abs(factor) > 1e-8
    )
    return "".join(terms).removeprefix("+") or "0"
