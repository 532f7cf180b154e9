"""Polynomials of a Hamiltonian, applied to vectors of symmetry sectors without building a matrix.

This is the inner loop of the exact solver. In a sector's basis, every matrix element needs a read
from a scattered place in memory. In the *plain* basis of bit strings, a Pauli term only pairs whole
cache lines. So one vector of each sector is added into a single plain vector, H is applied to that,
and the parts are projected out again. They do not mix, since H keeps each sector.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANE_SIGNS, LANES, aligned, kernel, load, shuffled, sign_of, splat, store
from nlce.exact.sectors import Sector, add_projection
from nlce.models.pauli import Hamiltonian, bit_signs

# A lane is one of the eight doubles that the processor treats at once; see `nlce.compiled`. The
# kernel `_recur` works on rows of four such vectors.
_WIDTH = 4 * LANES


class Chebyshev:
    """Applies a Chebyshev polynomial of H to blocks of vectors, without building H.

    The polynomials follow from T0 = 1, T1 = x and T(n+1) = 2x·Tn - T(n-1). They stay within ±1 for
    |x| ≤ 1 and grow exponentially outside, so they amplify the levels outside a chosen interval.

    All `sectors` must be real and have the given `parity`: 0 for even, 1 for odd, or None if it is
    not fixed. `dtype` is float or complex, as the vectors are.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, parity: int | None, sectors: Sequence[Sector], dtype: type
    ) -> None:
        # With a parity, the last site is implied by the others, which halves the plain vector.
        bits = hamiltonian.sites - (parity is not None)
        states, kept_mask = np.arange(1 << bits), (1 << bits) - 1
        if parity is not None:
            last_site = (np.bitwise_count(states) + parity) & 1
            states |= last_site.astype(int) << bits
        self._maps = [(sector.column[states], sector.amplitude[states]) for sector in sectors]
        # For complex numbers, an extra lowest bit of the index tells the real from the imaginary
        # part, so that one real kernel serves all.
        extra_bits = int(dtype is complex)
        self._dtype, self._work = dtype, aligned(3, len(states) << extra_bits)
        terms = []
        for word, coefficient in hamiltonian.terms:
            signs, value = word.signs, coefficient * word.phase
            if signs >> bits:  # Z on the implied site is the parity times Z on all the others
                signs, value = ~signs & kept_mask, -value if parity else value
            # A factor i swaps the real and imaginary parts, and changes the sign of one of them.
            is_imaginary = int(value.imag != 0)
            flips = (word.flips & kept_mask) << extra_bits | is_imaginary
            terms.append((flips, signs << extra_bits | is_imaginary, value.real - value.imag))
        # In the X basis flips and signs change places. It pays if that leaves fewer that flip.
        flipping_in_z = sum(bool(flips) for flips, _, _ in terms)
        flipping_in_x = sum(bool(signs) for _, signs, _ in terms)
        self._in_x_basis = flipping_in_x < flipping_in_z
        if self._in_x_basis:
            terms = [
                (signs, flips, value * (-1) ** (flips & signs).bit_count())
                for flips, signs, value in terms
            ]
        self._terms = _tables(terms, self._work[0])

    def __call__(
        self, blocks: dict[int, Array], degree: int = 1, centre: float = 0.0, radius: float = 1.0
    ) -> dict[int, Array]:
        """Apply T_degree((H - centre)/radius) to every vector. The defaults apply H itself.

        `blocks` maps a sector's index in `sectors` to its vectors, as [vector, sector's basis]. The
        result has the same keys and shapes.
        """
        results = {number: np.zeros_like(block, order="C") for number, block in blocks.items()}
        diagonal, older, newer = self._work
        for row in range(max(map(len, blocks.values()))):
            members = [number for number, block in blocks.items() if row < len(block)]
            older[:] = newer[:] = 0
            for number in members:
                _expand(*self._maps[number], blocks[number][row], newer.view(self._dtype))
            if self._in_x_basis:
                _hadamard(newer, 1 / len(newer))
            for step in range(degree):
                factor = (2 if step else 1) / radius
                _recur(diagonal, *self._terms, newer, older, centre, factor)
                older, newer = newer, older
            if self._in_x_basis:
                _hadamard(newer, 1.0)
            for number in members:
                add_projection(*self._maps[number], newer.view(self._dtype), results[number][row])
        return results


class PauliOperator:
    """A Hamiltonian of qubits on the states of one `parity`, or on all, for `nlce.exact.krylov`."""

    def __init__(self, hamiltonian: Hamiltonian, parity: int | None) -> None:
        self._hamiltonian, self._parity = hamiltonian, parity
        self.bound = self.top = hamiltonian.norm_bound
        self.is_real = hamiltonian.is_real

    def matrix(self, sector: Sector) -> scipy.sparse.csr_array:
        return sector.matrix(self._hamiltonian)

    def polynomial(self, sectors: Sequence[Sector], dtype: type) -> Chebyshev:
        return Chebyshev(self._hamiltonian, self._parity, sectors, dtype)


def _tables(terms: list[tuple[int, int, float]], diagonal: Reals) -> tuple[Array, Array, Array]:
    """Arrange the terms of H for `_recur`, and write those that flip nothing into `diagonal`.

    A term (flips, signs, value) adds value·(-1)^popcount(x & signs)·v[x ^ flips] to (H·v)[x]. Terms
    form a group if they permute the lanes alike, and either all or none have signs. The three
    tables are:

        groups[group] = (its end among the terms, whether it has signs, the lane shuffle after it),
        masks[term] = (its flips between vectors of lanes, its signs between rows),
        values[_WIDTH·term + place] = its value, with the sign that it has at that place of a row.
    """
    groups = defaultdict(list)
    for flips, signs, value in terms:
        if flips:
            lanes = value * bit_signs(np.arange(_WIDTH) ^ flips % LANES, signs)
            groups[flips % LANES, signs != 0].append((flips // LANES, signs // _WIDTH, lanes))
        else:
            diagonal[signs] += value
    # This turns the coefficients of products of Z into their sum's value on each basis state.
    _hadamard(diagonal, 1.0)
    # Sums are kept in the lane order of a group's sources, and reordered for the next group.
    ordered, group_table = [], []
    for (order, signed), (next_order, _) in itertools.pairwise([*groups, (0, False)]):
        ordered += groups[order, signed]
        group_table.append((len(ordered), signed, order ^ next_order))
    return (
        np.array(group_table, dtype=int).reshape(-1, 3),
        np.array([term[:2] for term in ordered], dtype=int).reshape(-1, 2),
        np.array([term[2] for term in ordered]).ravel(),
    )


@kernel
def _hadamard(vector: Reals, factor: float) -> None:
    """Apply the Walsh-Hadamard transform in place, which changes between the Z and X bases.

    It is v[x] ← factor·Σy (-1)^popcount(x & y)·v[y], done one bit at a time: first the three bits
    within a vector of lanes, and then the higher ones.
    """
    for at in range(0, len(vector), LANES):
        lanes = splat(factor) * load(vector, at)
        lanes = shuffled(lanes, 1) + load(LANE_SIGNS, LANES) * lanes
        lanes = shuffled(lanes, 2) + load(LANE_SIGNS, 2 * LANES) * lanes
        store(vector, at, shuffled(lanes, 4) + load(LANE_SIGNS, 4 * LANES) * lanes)
    span = LANES
    while span < len(vector):
        for first in range(0, len(vector), 2 * span):
            for at in range(first, first + span, LANES):
                low, high = load(vector, at), load(vector, at + span)
                store(vector, at, low + high)
                store(vector, at + span, low - high)
        span *= 2


@kernel
def _expand(columns: Integers, amplitudes: Reals, vector: Array, plain: Array) -> None:
    """Add a sector's `vector` to the `plain` one. `columns` and `amplitudes` are as in `Sector`."""
    for state in range(len(plain)):
        plain[state] += amplitudes[state] * vector[np.uint32(columns[state])]


@kernel
def _recur(
    diagonal: Reals,
    groups: Integers,
    masks: Integers,
    values: Reals,
    newer: Reals,
    older: Reals,
    centre: float,
    factor: float,
) -> None:
    """Take one step of the Chebyshev recurrence: older ← factor·(H - centre)·newer - older.

    H is given by the `diagonal` and the three tables of `_tables`. For each row of `_WIDTH`
    amplitudes, a, b, c and d sum up the off-diagonal part of H·newer in the row's four vectors of
    lanes. They are written out so that they stay in registers. Unsigned indices spare Numba its
    test for negative ones.
    """
    for row in range(len(newer) // _WIDTH):
        a = b = c = d = splat(0.0)
        first = 0
        for group in range(len(groups)):
            stop, shuffle = groups[group, 0], groups[group, 2]
            if groups[group, 1]:
                for term in range(first, stop):
                    at, value_at = (4 * row ^ masks[term, 0]) * LANES, _WIDTH * term
                    sign = splat(sign_of(row & masks[term, 1]))
                    a = a + sign * load(values, value_at) * load(newer, at)
                    b = b + sign * load(values, value_at + 8) * load(newer, at ^ 8)
                    c = c + sign * load(values, value_at + 16) * load(newer, at ^ 16)
                    d = d + sign * load(values, value_at + 24) * load(newer, at ^ 24)
            else:
                for unsigned_term in range(np.uint64(first), np.uint64(stop)):
                    at, value = (
                        (4 * row ^ masks[unsigned_term, 0]) * LANES,
                        splat(values[np.uint64(_WIDTH) * unsigned_term]),
                    )
                    a, b = a + value * load(newer, at), b + value * load(newer, at ^ 8)
                    c, d = c + value * load(newer, at ^ 16), d + value * load(newer, at ^ 24)
            if shuffle:
                a, b, c, d = (
                    shuffled(a, shuffle),
                    shuffled(b, shuffle),
                    shuffled(c, shuffle),
                    shuffled(d, shuffle),
                )
            first = stop
        at = _WIDTH * row
        for image in (a, b, c, d):
            whole = image + (load(diagonal, at) - splat(centre)) * load(newer, at)
            store(older, at, splat(factor) * whole - load(older, at))
            at += LANES
