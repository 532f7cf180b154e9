"""Eigenstates chosen by their weight in a given span, from a filtered block Krylov space.

Starting from the span itself reaches every level that matters, however high it lies and however
degenerate it is. A Chebyshev filter keeps the basis, and so the orthogonalisation, small.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANES, aligned, kernel, load, prefetch, splat, store
from nlce.errors import SolverError
from nlce.subspace import inner, orthonormal

# Takes ascending energies and their weights in the span; gives the indices to keep.
Choice = Callable[[Reals, Reals], Integers]

_DENSE_SIZE = 300
_DEGREES = (14, 40, 120)
_RESIDUAL = 1e-12
_DEGENERATE = 1e-10


def basis_limit(size: int, block: int) -> int:
    """The most vectors that the Krylov basis may hold: about 2 GB, and 24 blocks at least."""
    return min(size, 2000, max(24 * block, 2**28 // size))


def eigenstates(
    matrix: scipy.sparse.csr_array, span: Array, choose: Choice, bound: float
) -> tuple[Reals, Array]:
    """The chosen energies and eigenvectors. Vectors are rows, and those of `span` orthonormal."""
    if matrix.shape[0] <= _DENSE_SIZE:
        energies, vectors = _chosen(matrix.toarray(), span, choose, bound)
        return energies, vectors.T
    for degree in _DEGREES:
        if (found := _iterate(matrix, span, choose, bound, degree)) is not None:
            return found
    raise SolverError(
        "the exact solver did not converge: the one-particle levels lie deep among other states. "
        "Lower max_sites or the coupling"
    )


def _chosen(matrix: Array, span: Array, choose: Choice, bound: float) -> tuple[Reals, Array]:
    energies, vectors = np.linalg.eigh(matrix)
    vectors = vectors.astype(np.result_type(vectors, span), copy=False)
    amplitudes = span.conj() @ vectors
    edges = np.flatnonzero(np.diff(energies) > _DEGENERATE * bound) + 1
    for level in np.split(np.arange(len(energies)), edges):
        if len(level) > 1:  # line the level up with the span
            turn = np.linalg.svd(amplitudes[:, level])[2].conj().T
            vectors[:, level] = vectors[:, level] @ turn
            amplitudes[:, level] = amplitudes[:, level] @ turn
    keep = choose(energies, (np.abs(amplitudes) ** 2).sum(axis=0))
    kept = vectors[:, keep]
    return (kept.conj() * (matrix @ kept)).sum(axis=0).real, kept


def _iterate(
    matrix: scipy.sparse.csr_array, span: Array, choose: Choice, bound: float, degree: int
) -> tuple[Reals, Array] | None:
    limit = basis_limit(matrix.shape[0], len(span))
    basis = np.empty((limit, matrix.shape[0]), np.result_type(matrix.dtype, span.dtype))
    projected = np.zeros((limit, limit), basis.dtype)
    block, used, previous, cut = span, 0, None, 0.0
    while len(block) and used + len(block) <= limit:
        start, used = used, used + len(block)
        basis[start:used] = block
        image = _chebyshev(matrix, block, 1, 0.0, 1.0)
        projected[:used, start:used] = inner(basis[:used], image)
        projected[start:used, :start] = projected[:start, start:used].conj().T
        if start == 0:
            mean = projected[:used, :used]
            spread = np.linalg.norm(image - mean.T @ block, axis=1).max()
            top = np.linalg.eigvalsh(mean)[-1]
            cut = min(top + 2 * spread + 0.02 * bound, (top + bound) / 2)
        energies, vectors = _chosen(projected[:used, :used], np.eye(len(span), used), choose, bound)
        settled = previous is None or np.abs(energies - previous).max() < 1e-12 * bound
        previous = energies
        block = _chebyshev(
            matrix, block, degree, (1.01 * bound + cut) / 2, (1.01 * bound - cut) / 2
        )
        block = orthonormal(block, [basis[:used]], 0.0)
        if settled or not len(block) or used + len(block) > limit:
            states = vectors.T @ basis[:used]
            residuals = _chebyshev(matrix, states, 1, 0.0, 1.0) - energies[:, None] * states
            if np.linalg.norm(residuals, axis=1).max() < 10 * _RESIDUAL * bound:
                return energies, states
    return None


def _chebyshev(
    matrix: scipy.sparse.csr_array, block: Array, degree: int, centre: float, radius: float
) -> Array:
    """T_degree((H - centre)/radius) on each row."""
    if np.iscomplexobj(matrix) or np.iscomplexobj(block) or len(block) == 1:
        older, newer = 0 * block.T, block.T
        for step in range(degree):
            older, newer = (
                newer,
                (2 if step else 1) / radius * (matrix @ newer - centre * newer) - older,
            )
        return np.ascontiguousarray(newer.T)
    result = np.empty_like(block)
    for first in range(0, len(block), LANES):
        rows = block[first : first + LANES]
        older, newer = aligned(2, block.shape[1], LANES)
        newer[:, : len(rows)] = rows.T
        for step in range(degree):
            _recur(matrix.data, matrix.indices, newer, older, centre, (2 if step else 1) / radius)
            older, newer = newer, older
        result[first : first + LANES] = newer[:, : len(rows)].T
    return result


@kernel
def _recur(
    values: Reals, columns: Integers, newer: Reals, older: Reals, centre: float, factor: float
) -> None:
    """older ← factor·(H - centre)·newer - older, for eight vectors side by side."""
    width = len(values) // len(newer)
    far = len(newer) > 2**14  # beyond the second cache
    for row in range(len(newer)):
        if far and row + 2 < len(newer):
            for at in range((row + 2) * width, (row + 3) * width):
                prefetch(newer, LANES * columns[at])
        even, odd = splat(-centre) * load(newer, LANES * row), splat(0.0)
        first, last = row * width, (row + 1) * width - 1
        for at in range(first, last, 2):
            even = even + splat(values[at]) * load(newer, LANES * columns[at])
            odd = odd + splat(values[at + 1]) * load(newer, LANES * columns[at + 1])
        if width % 2:
            even = even + splat(values[last]) * load(newer, LANES * columns[last])
        store(older, LANES * row, splat(factor) * (even + odd) - load(older, LANES * row))
