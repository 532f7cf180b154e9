"""Eigenstates chosen by their weight in a given span, from a filtered block Krylov space.

Starting from the span itself reaches every level that matters, however high it lies and however
degenerate it is. A Chebyshev filter keeps the basis, and so the orthogonalisation, small.

The steps are: apply a polynomial of H to the newest block of vectors, add the result to the basis,
diagonalise H within the basis (the Rayleigh-Ritz method), and choose among its levels. Tolerances
are in units of `bound`, which no energy exceeds in magnitude.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.errors import SolverError
from nlce.exact.sectors import Sector
from nlce.linear_algebra import inner, orthonormal

# Takes the weights in the span of ascending levels, and its dimension; gives the indices to keep.
Choice = Callable[[Reals, int], Integers]
# Energies, and eigenvectors in rows.
Levels = tuple[Reals, Array]

# A matrix of up to this many rows is diagonalised whole.
DENSE_SIZE = 300
# The filter's degrees. If the basis fills up before convergence, the next one is tried.
_DEGREES = (26, 60, 150)
# A level has converged once |H·ψ - E·ψ| is below the first, and is nearly there below the second.
_RESIDUAL = 1e-11
_NEAR = 1e-8
# Well below the residual, because levels this close are mixed at will.
_DEGENERATE = 1e-12


class Polynomial(Protocol):
    """Applies the Chebyshev polynomial T_degree((H - centre)/radius), or by default H itself.

    `blocks` maps a sector's number to its vectors, as [vector, sector's basis].
    """

    def __call__(
        self, blocks: dict[int, Array], degree: int = 1, centre: float = 0.0, radius: float = 1.0
    ) -> dict[int, Array]: ...


class Operator(Protocol):
    """A Hamiltonian as the solver needs it. No energy lies above `top`, or beyond ±`bound`."""

    @property
    def bound(self) -> float: ...

    @property
    def top(self) -> float: ...

    @property
    def is_real(self) -> bool: ...

    def matrix(self, sector: Sector) -> scipy.sparse.csr_array: ...

    def polynomial(self, sectors: Sequence[Sector], dtype: type) -> Polynomial: ...


def lowest(weights: Reals, count: int) -> Integers:
    """Choose the `count` lowest levels whose weight in the span is more than rounding."""
    return np.flatnonzero(weights > 1e-10)[:count]


def heaviest(weights: Reals, count: int) -> Integers:
    """Choose the `count` levels with the most weight in the span, ascending in energy."""
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def eigenstates(
    hamiltonian: Operator, spans: Sequence[tuple[Sector, Array]], choose: Choice
) -> list[Levels]:
    """Find in each sector the levels that `choose` picks by their weight in a span.

    `spans` pairs each sector with orthonormal vectors, as [vector, sector's basis]. Each sector
    gives as many levels as it has vectors. The sectors must be real. Raises SolverError if
    even the sharpest filter does not converge.
    """
    sectors, bound = [sector for sector, _ in spans], hamiltonian.bound
    if max(sector.size for sector in sectors) <= DENSE_SIZE:
        return [
            _chosen(hamiltonian.matrix(sector).toarray(), span, choose, bound)
            for sector, span in spans
        ]
    dtype = float if hamiltonian.is_real and np.isrealobj(spans[0][1]) else complex
    apply = hamiltonian.polynomial(sectors, dtype)
    size = sum(sector.size for sector in sectors)
    blocks = {number: span.astype(dtype, copy=False) for number, (_, span) in enumerate(spans)}
    for degree in _DEGREES:
        if found := _iterate(hamiltonian, apply, blocks, choose, degree, size):
            return found
    raise SolverError(
        "the exact solver did not converge: the one-particle levels lie deep among other states. "
        "Lower max_sites or the coupling"
    )


def _chosen(matrix: Array, span: Array, choose: Choice, bound: float) -> Levels:
    """Diagonalise a dense matrix, and keep the levels that `choose` picks.

    The weight of a level ψ is Σa |⟨span[a]|ψ⟩|². Within a degenerate level it would depend on an
    arbitrary basis, so that basis is first turned to gather the weight in as few states as
    possible. Turning mixes energies, which are therefore taken afresh as ⟨ψ|H|ψ⟩.
    """
    energies, vectors = np.linalg.eigh(matrix)
    vectors = vectors.astype(np.result_type(vectors, span), copy=False)
    amplitudes = span.conj() @ vectors
    edges = np.flatnonzero(np.diff(energies) > _DEGENERATE * bound) + 1
    for first, stop in itertools.pairwise([0, *edges.tolist(), len(energies)]):
        if stop > first + 1:  # line the level up with the span
            level = slice(first, stop)
            turn = np.linalg.svd(amplitudes[:, level])[2].conj().T
            vectors[:, level] = vectors[:, level] @ turn
            amplitudes[:, level] = amplitudes[:, level] @ turn
    kept = vectors[:, choose((np.abs(amplitudes) ** 2).sum(axis=0), len(span))]
    return (kept.conj() * (matrix @ kept)).sum(axis=0).real, kept.T


class _Space:
    """The growing Krylov basis of one sector, and the matrix of H within it.

    The basis is orthonormal, and its first rows are the span. `energies` are those of the levels
    that were last chosen. `size` is the dimension of all sectors together, which limits the memory
    that this one may take.
    """

    def __init__(self, span: Array, size: int, choose: Choice, bound: float) -> None:
        self._choose, self._bound = choose, bound
        # About 2 GB for all sectors together, and 24 blocks at least.
        limit = min(span.shape[1], 2000, max(24 * len(span), 2**28 // size))
        self._basis = np.empty((limit, span.shape[1]), span.dtype)
        self._matrix = np.zeros((limit, limit), span.dtype)
        self._count, self._used, self._solved = len(span), 0, 0
        self.energies, self._vectors = np.full(len(span), np.inf), np.eye(0)

    def add(self, block: Array, image: Array) -> float:
        """Add an orthonormal block and its image under H; give the largest change in `energies`.

        The change is infinite if the levels were not found anew.
        """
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
        """Choose the levels in the present basis, unless that is done already."""
        if (used := self._used) > self._solved:
            matrix, span = self._matrix[:used, :used], np.eye(self._count, used)
            self.energies, self._vectors = _chosen(matrix, span, self._choose, self._bound)
            self._solved = used

    def states(self) -> Array:
        """The chosen levels' vectors, as [level, sector's basis]."""
        self._solve()
        result: Array = self._vectors @ self._basis[: self._used]
        return result

    def beyond(self, block: Array) -> Array:
        """Orthonormal rows for what a block adds to the basis, as many as there is room for."""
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


def _cut(span: Array, image: Array, hamiltonian: Operator) -> float:
    """An energy safely above the levels that are looked for, from a span and its `image` under H.

    It is the highest level within the span, plus twice the largest standard deviation of H out of
    the span, plus a margin. It lies at most halfway from that level to the top of the spectrum, so
    that the filter has something left to damp.
    """
    mean = inner(span, image)
    spread = np.linalg.norm(image - mean.T @ span, axis=1).max()
    highest = np.linalg.eigvalsh(mean)[-1]
    safe = highest + 2 * spread + 0.02 * hamiltonian.bound
    return float(min(safe, (highest + hamiltonian.top) / 2))


def _iterate(
    hamiltonian: Operator,
    apply: Polynomial,
    blocks: dict[int, Array],
    choose: Choice,
    degree: int,
    size: int,
) -> list[Levels] | None:
    """Grow every sector's Krylov space until its levels converge, with a filter of one degree.

    `blocks` holds each sector's span, by the sector's number. The result is None if some space
    fills up or stops growing first.
    """
    bound = hamiltonian.bound
    spaces = {number: _Space(span, size, choose, bound) for number, span in blocks.items()}
    images = apply(blocks)
    cut = max(_cut(blocks[number], images[number], hamiltonian) for number in blocks)
    # The filter damps all energies from the cut to just above the top of the spectrum.
    ceiling = hamiltonian.top + 0.01 * bound
    centre, radius = (ceiling + cut) / 2, (ceiling - cut) / 2
    found: dict[int, Levels] = {}
    passes = 0

    def residuals(states: dict[int, Array]) -> dict[int, float]:
        """For each sector, the largest |H·ψ - E·ψ| of these states, in units of `bound`."""
        images, largest = apply(states) if states else {}, {}
        for number, vectors in states.items():
            images[number] -= spaces[number].energies[:, None] * vectors
            largest[number] = float(max(map(np.linalg.norm, images[number]))) / bound
        return largest

    def converged(numbers: list[int]) -> dict[int, Levels]:
        """The levels of those of these sectors whose residuals are small, or soon made so."""
        states = {number: spaces[number].states() for number in numbers}
        left = residuals(states)
        if near := {number: states[number] for number in left if _RESIDUAL <= left[number] < _NEAR}:
            # A short filter on the levels themselves may spare a whole pass. Its degree follows
            # from the rate at which the passes so far have brought the residual down from about
            # 0.01.
            worst = max(left[number] for number in near)
            needed = passes * degree * np.log(5 * worst / _RESIDUAL) / np.log(0.01 / worst)
            near = apply(near, int(min(needed + 2, degree)), centre, radius)
            for vectors in near.values():
                vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
            states, left = states | near, left | residuals(near)
        return {
            number: (spaces[number].energies, states[number])
            for number in left
            if left[number] < _RESIDUAL
        }

    while True:
        changes = {
            number: spaces[number].add(blocks[number], images.pop(number)) for number in blocks
        }
        # A change is the error of the step before, and errors fall steeply from step to step.
        settled = [
            number for number in blocks if changes[number] < 1e-7 * bound or spaces[number].is_full
        ]
        found |= converged(settled)
        blocks = {number: block for number, block in blocks.items() if number not in found}
        if any(spaces[number].is_full for number in blocks):
            return None
        if blocks:
            blocks, passes = apply(blocks, degree, centre, radius), passes + 1
            blocks = {number: spaces[number].beyond(block) for number, block in blocks.items()}
            found |= converged([number for number, block in blocks.items() if not len(block)])
            blocks = {number: block for number, block in blocks.items() if len(block)}
        if not blocks:
            return [found[number] for number in spaces] if len(found) == len(spaces) else None
        images = apply(blocks)
