"""A Hamiltonian of spins as sparse matrices, and Chebyshev polynomials of them.

Each element of a sparse matrix needs a read from a scattered place. So the vectors of a block are
interleaved, and one read of a cache line serves eight real or four complex ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANE_SIGNS, LANES, aligned_empty, kernel, load, shuffled, splat, store
from nlce.exact.basis import Basis
from nlce.exact.local import Local, LocalSum
from nlce.exact.sectors import Sector
from nlce.models.pauli import Hamiltonian
from nlce.models.spins import Spins, word_matrix


def local_terms(hamiltonian: Hamiltonian, spins: Spins) -> list[Local]:
    """H as one matrix for each site and each pair of sites that has terms."""
    matrices: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(()))
    for word, coefficient in hamiltonian.terms:
        sites = tuple(dict.fromkeys(word.sites))
        of_sites = tuple(spins[site] for site in sites)
        matrix = word_matrix(of_sites, word.letters, tuple(map(sites.index, word.sites)))
        matrices[sites] = matrices[sites] + coefficient * matrix
    return list(matrices.items()) or [((0,), np.zeros((spins[0] + 1,) * 2))]


class SparseOperator(LocalSum):
    """A sum of local terms on the states of one basis, for `nlce.exact.krylov`."""

    def __init__(self, terms: Sequence[Local], basis: Basis) -> None:
        super().__init__(terms, basis)
        distinct = {matrix.tobytes(): matrix for _, matrix in terms}
        spectra = {key: np.linalg.eigvalsh(matrix) for key, matrix in distinct.items()}
        of_terms = [spectra[matrix.tobytes()] for _, matrix in terms]
        self.top = float(sum(spectrum[-1] for spectrum in of_terms))
        self.bound = float(sum(np.abs(spectrum).max() for spectrum in of_terms))

    def polynomial(self, sectors: Sequence[Sector], dtype: type) -> SparseChebyshev:
        return SparseChebyshev([self.matrix(sector) for sector in sectors])


class SparseChebyshev:
    """Applies a Chebyshev polynomial of each sector's matrix, as `Chebyshev` does without one."""

    def __init__(self, matrices: list[scipy.sparse.csr_array]) -> None:
        self._matrices = matrices
        self._work = aligned_empty(2, max(matrix.shape[0] for matrix in matrices), LANES)

    def __call__(
        self, blocks: dict[int, Array], degree: int = 1, centre: float = 0.0, radius: float = 1.0
    ) -> dict[int, Array]:
        results = {}
        for number, block in blocks.items():
            matrix, results[number] = self._matrices[number], np.empty_like(block, order="C")
            width = LANES if np.isrealobj(block) else LANES // 2
            for first in range(0, len(block), width):
                vectors = block[first : first + width]
                if len(vectors) == 1:
                    recur, newer = _recur_one, vectors[0].copy()
                    older = np.zeros_like(newer)
                else:
                    recur = _recur_real if np.isrealobj(matrix.data) else _recur_complex
                    older, newer = self._work[:, : block.shape[1]]
                    _interleave(np.ascontiguousarray(vectors), newer.view(block.dtype), older)
                for step in range(degree):
                    factor = (2 if step else 1) / radius
                    recur(matrix.indptr, matrix.indices, matrix.data, newer, older, centre, factor)
                    older, newer = newer, older
                images = newer.view(block.dtype).reshape(block.shape[1], -1)
                _part(images, results[number][first : first + width])
        return results


@kernel
def _interleave(vectors: Array, lanes: Array, cleared: Reals) -> None:
    """Write vectors[vector, row] into lanes[row, lane], and zeros into all that is left."""
    for row in range(len(lanes)):
        store(cleared, LANES * row, splat(0.0))
        for lane in range(lanes.shape[1]):
            lanes[row, lane] = vectors[lane, row] if lane < len(vectors) else 0


@kernel
def _part(lanes: Array, vectors: Array) -> None:
    for row in range(len(lanes)):
        for lane in range(len(vectors)):
            vectors[lane, row] = lanes[row, lane]


@kernel
def _recur_one(
    starts: Integers,
    columns: Integers,
    values: Array,
    newer: Array,
    older: Array,
    centre: float,
    factor: float,
) -> None:
    """Take one step of the Chebyshev recurrence: older ← factor·(H - centre)·newer - older."""
    for row in range(len(newer)):
        # Two sums take turns, so that neither addition waits for the other.
        entry, stop, one = np.uint64(starts[row]), np.uint64(starts[row + 1]), np.uint64(1)
        total, other = -centre * newer[row], 0 * newer[row]
        while entry + one < stop:
            total += values[entry] * newer[np.uint32(columns[entry])]
            other += values[entry + one] * newer[np.uint32(columns[entry + one])]
            entry += one + one
        if entry < stop:
            total += values[entry] * newer[np.uint32(columns[entry])]
        older[row] = factor * (total + other) - older[row]


@kernel
def _recur_real(
    starts: Integers,
    columns: Integers,
    values: Array,
    newer: Reals,
    older: Reals,
    centre: float,
    factor: float,
) -> None:
    """The same for interleaved vectors, as [row, lane], and a real matrix."""
    for row in range(len(newer)):
        entry, stop, one = np.uint64(starts[row]), np.uint64(starts[row + 1]), np.uint64(1)
        total, other = splat(-centre) * load(newer, LANES * row), splat(0.0)
        while entry + one < stop:
            total = total + splat(values[entry]) * load(newer, LANES * columns[entry])
            other = other + splat(values[entry + one]) * load(newer, LANES * columns[entry + one])
            entry += one + one
        if entry < stop:
            total = total + splat(values[entry]) * load(newer, LANES * columns[entry])
        store(older, LANES * row, splat(factor) * (total + other) - load(older, LANES * row))


@kernel
def _recur_complex(
    starts: Integers,
    columns: Integers,
    values: Array,
    newer: Reals,
    older: Reals,
    centre: float,
    factor: float,
) -> None:
    """The same for a complex matrix. Neighbouring lanes hold a real and an imaginary part."""
    for row in range(len(newer)):
        total, imaginary = splat(-centre) * load(newer, LANES * row), splat(0.0)
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            source = load(newer, LANES * columns[entry])
            total = total + splat(values[entry].real) * source
            imaginary = imaginary + splat(values[entry].imag) * source
        # Multiplying by i swaps the two parts, and gives the new real part a minus sign.
        total = total - load(LANE_SIGNS, LANES) * shuffled(imaginary, 1)
        store(older, LANES * row, splat(factor) * total - load(older, LANES * row))
