"""The block Lanczos method, which gives ⟨a|(z - H)⁻¹|b⟩ between some start vectors at every z.

In the basis that m applications of H make of the start vectors, H is block tridiagonal. The
eigenstates of that small matrix have the first 2m moments ⟨a|Hⁿ|b⟩ of the true ones. They are
exact where levels are far apart, and stand for many levels where those lie dense.

Each block is made orthogonal to the last two alone. A level that has converged then returns as a
copy, but the copies share its weight, and so the sum over them stays right.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.linear_algebra import inner, orthonormal

# A direction that is shorter than this part of the longest is rounding, and is dropped.
_DEPENDENT = 1e-7
# One pass makes a block orthonormal if its directions differ by less than this in length.
_WELL_CONDITIONED = 30.0


class Seen(NamedTuple):
    """Some `energies`, with the amplitudes ⟨level|start vector⟩ as [level, start vector]."""

    energies: Reals
    amplitudes: Array


class Lanczos:
    """H in the Krylov space of the rows of `starts`, after `steps` applications at most.

    `apply` gives the images of some rows under H. `is_exhausted` says that further steps would add
    nothing, so that the levels are exact.
    """

    def __init__(self, apply: Callable[[Array], Array], starts: Array, steps: int) -> None:
        block = orthonormal(starts, [], _DEPENDENT)
        self._first = inner(block, starts) if len(block) else np.zeros((0, len(starts)))
        self._diagonal: list[Array] = []
        self._below: list[Array] = []
        last = block[:0]
        while len(block) and len(self._diagonal) < steps:
            image = apply(block)
            if len(last):
                _subtract(image, self._below[-1].conj().T, last)
            self._diagonal.append(inner(block, image))
            _subtract(image, self._diagonal[-1], block)
            following, coupling = self._normalised(image, [last, block])
            self._below.append(coupling)
            last, block = block, following
        self.is_exhausted = not len(block)

    def _normalised(self, rest: Array, earlier: list[Array]) -> tuple[Array, Array]:
        """The next block, and the elements of H that lead to it, from what an image has left."""
        squares, vectors = np.linalg.eigh(inner(rest, rest))
        shortest = _DEPENDENT * max(np.abs(self._diagonal[0]).max(), np.sqrt(abs(squares[-1])))
        if squares[0] > max(shortest**2, squares[-1] / _WELL_CONDITIONED**2):
            lengths = np.sqrt(squares)
            return (vectors / lengths).T @ rest, (vectors * lengths).conj().T
        block = orthonormal(rest.copy(), [each for each in earlier if len(each)], shortest)
        return block, inner(block, rest) if len(block) else np.zeros((0, len(rest)))

    def levels(self, share: float = 1.0) -> Seen:
        """The levels after this share of the steps, or after all if the space is exhausted."""
        steps = len(self._diagonal) if self.is_exhausted else round(share * len(self._diagonal))
        if not steps:
            return Seen(np.zeros(0), self._first)
        edges = np.cumsum([0, *map(len, self._diagonal[:steps])])
        matrix = np.zeros((edges[-1],) * 2, self._diagonal[0].dtype)
        for step, (start, stop) in enumerate(itertools.pairwise(edges)):
            matrix[start:stop, start:stop] = self._diagonal[step]
            if step:
                matrix[start:stop, edges[step - 1] : start] = self._below[step - 1]
        energies, vectors = np.linalg.eigh(matrix)
        return Seen(energies, vectors[: edges[1]].conj().T @ self._first)


def _subtract(rows: Array, elements: Array, block: Array) -> None:
    """Take elements[a, b] times block[a] off rows[b], in place."""
    gemm = scipy.linalg.get_blas_funcs("gemm", (rows, block))
    assert rows.flags.c_contiguous and rows.dtype == gemm.dtype
    gemm(-1.0, block.T, elements, beta=1.0, c=rows.T, overwrite_c=True)
