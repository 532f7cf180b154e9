"""Eigenstates chosen by their weight in a given span, from a filtered block Krylov space.

Starting from the span itself reaches every level that matters, however high it lies and however
degenerate it is. A Chebyshev filter keeps the basis, and so the orthogonalisation, small.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.errors import SolverError
from nlce.exact.chebyshev import Chebyshev
from nlce.exact.sectors import Sector
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Hamiltonian

# Takes the weights in the span of ascending levels, and its dimension; gives the indices to keep.
Choice = Callable[[Reals, int], Integers]
# Energies, and eigenvectors in rows.
Levels = tuple[Reals, Array]

DENSE_SIZE = 300
_DEGREES = (26, 60, 150)
_RESIDUAL = 1e-11
# Well below the residual, because levels this close are mixed at will.
_DEGENERATE = 1e-12


def lowest(weights: Reals, count: int) -> Integers:
    return np.flatnonzero(weights > 1e-10)[:count]


def heaviest(weights: Reals, count: int) -> Integers:
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def eigenstates(
    hamiltonian: Hamiltonian,
    parity: int | None,
    spans: Sequence[tuple[Sector, Array]],
    choose: Choice,
) -> list[Levels]:
    """The chosen levels of real sectors of one parity, each given with orthonormal rows."""
    sectors, bound = [sector for sector, _ in spans], hamiltonian.norm_bound
    if max(sector.size for sector in sectors) <= DENSE_SIZE:
        return [
            _chosen(sector.matrix(hamiltonian).toarray(), span, choose, bound)
            for sector, span in spans
        ]
    dtype = float if hamiltonian.is_real and np.isrealobj(spans[0][1]) else complex
    apply, size = Chebyshev(hamiltonian, parity, sectors, dtype), sum(own.size for own in sectors)
    blocks = {number: span.astype(dtype, copy=False) for number, (_, span) in enumerate(spans)}
    for degree in _DEGREES:
        if found := _iterate(apply, blocks, choose, bound, degree, size):
            return found
    raise SolverError(
        "the exact solver did not converge: the one-particle levels lie deep among other states. "
        "Lower max_sites or the coupling"
    )


def _chosen(matrix: Array, span: Array, choose: Choice, bound: float) -> Levels:
    energies, vectors = np.linalg.eigh(matrix)
    vectors = vectors.astype(np.result_type(vectors, span), copy=False)
    amplitudes = span.conj() @ vectors
    edges = np.flatnonzero(np.diff(energies) > _DEGENERATE * bound) + 1
    for level in np.split(np.arange(len(energies)), edges):
        if len(level) > 1:  # line the level up with the span
            turn = np.linalg.svd(amplitudes[:, level])[2].conj().T
            vectors[:, level] = vectors[:, level] @ turn
            amplitudes[:, level] = amplitudes[:, level] @ turn
    kept = vectors[:, choose((np.abs(amplitudes) ** 2).sum(axis=0), len(span))]
    return (kept.conj() * (matrix @ kept)).sum(axis=0).real, kept.T


class _Space:
    """One sector's basis, which starts with the span, and H within it."""

    def __init__(self, span: Array, size: int, choose: Choice, bound: float) -> None:
        self._choose, self._bound = choose, bound
        # About 2 GB for all sectors together, and 24 blocks at least.
        limit = min(span.shape[1], 2000, max(24 * len(span), 2**28 // size))
        self._basis = np.empty((limit, span.shape[1]), span.dtype)
        self._matrix = np.zeros((limit, limit), span.dtype)
        self._count, self._used, self._solved = len(span), 0, 0
        self.energies, self._vectors = np.full(len(span), np.inf), np.eye(0)

    def add(self, block: Array, image: Array) -> float:
        """Add a block and its image under H. Gives the largest change of the chosen energies."""
        start, used = self._used, self._used + len(block)
        self._basis[start:used], self._used, before = block, used, self.energies
        self._matrix[:used, start:used] = inner(self._basis[:used], image)
        self._matrix[start:used, :start] = self._matrix[:start, start:used].conj().T
        # Diagonalizing a large basis costs far more than growing it, so that is done seldom.
        if DENSE_SIZE < used < 1.3 * self._solved:
            return np.inf
        self._solve()
        return float(np.abs(self.energies - before).max())

    def _solve(self) -> None:
        if (used := self._used) > self._solved:
            matrix, span = self._matrix[:used, :used], np.eye(self._count, used)
            self.energies, self._vectors = _chosen(matrix, span, self._choose, self._bound)
            self._solved = used

    def states(self) -> Array:
        self._solve()
        result: Array = self._vectors @ self._basis[: self._used]
        return result

    def beyond(self, block: Array) -> Array:
        """What a block adds to the basis, as far as there is room."""
        basis = [self._basis[: self._used]]
        added = orthonormal(block, basis, 0.0)
        if 0 < len(added) < len(block):
            # The filter has raised the lowest levels so far that the others were lost beside them.
            # A QR decomposition is slower than `orthonormal`, but resolves twice the digits.
            added = orthonormal(np.linalg.qr(block.T)[0].T.copy(), basis, 1e-4)
        return added[self._used - len(self._basis) :]

    @property
    def is_full(self) -> bool:
        return self._used == len(self._basis)


def _cut(span: Array, image: Array, bound: float) -> float:
    """An energy safely above the levels that are looked for."""
    mean = inner(span, image)
    spread = np.linalg.norm(image - mean.T @ span, axis=1).max()
    top = np.linalg.eigvalsh(mean)[-1]
    return float(min(top + 2 * spread + 0.02 * bound, (top + bound) / 2))


def _iterate(
    apply: Chebyshev, blocks: dict[int, Array], choose: Choice, bound: float, degree: int, size: int
) -> list[Levels] | None:
    spaces = {n: _Space(span, size, choose, bound) for n, span in blocks.items()}
    images = apply(blocks)
    cut = max(_cut(blocks[n], images[n], bound) for n in blocks)
    found: dict[int, Levels] = {}

    def converged(numbers: list[int]) -> dict[int, Levels]:
        states = {n: spaces[n].states() for n in numbers}
        images, levels = apply(states) if states else {}, {}
        for n, own in states.items():
            images[n] -= spaces[n].energies[:, None] * own
            if max(map(np.linalg.norm, images[n])) < _RESIDUAL * bound:
                levels[n] = spaces[n].energies, own
        return levels

    while True:
        changes = {n: spaces[n].add(blocks[n], images.pop(n)) for n in blocks}
        # An energy's error is the square of the residual, and falls steeply from step to step.
        found |= converged([n for n in blocks if changes[n] < 1e-10 * bound or spaces[n].is_full])
        blocks = {n: block for n, block in blocks.items() if n not in found}
        if any(spaces[n].is_full for n in blocks):
            return None
        if blocks:
            blocks = apply(blocks, degree, (1.01 * bound + cut) / 2, (1.01 * bound - cut) / 2)
            blocks = {n: spaces[n].beyond(block) for n, block in blocks.items()}
            found |= converged([n for n, block in blocks.items() if not len(block)])
            blocks = {n: block for n, block in blocks.items() if len(block)}
        if not blocks:
            return [found[n] for n in spaces] if len(found) == len(spaces) else None
        images = apply(blocks)
