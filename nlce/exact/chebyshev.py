"""Polynomials of a Hamiltonian on symmetry sectors, without its matrix.

A sector's matrix needs a scattered read for every entry. In the plain basis, a term only pairs
whole cache lines. So one vector of each sector is added into a plain one, which serves them all.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANE_SIGNS, LANES, aligned, kernel, load, shuffled, sign_of, splat, store
from nlce.exact.sectors import Sector
from nlce.models.pauli import Hamiltonian, bit_signs

# The kernel does four vectors of lanes at a time.
_WIDTH = 4 * LANES


class Chebyshev:
    """With a parity, the last site is implied by the others. For complex numbers, the lowest bit
    of an index tells the real from the imaginary part, so that one real kernel serves all."""

    def __init__(
        self, hamiltonian: Hamiltonian, parity: int | None, sectors: Sequence[Sector], dtype: type
    ) -> None:
        bits, pair = hamiltonian.sites - (parity is not None), int(dtype is complex)
        states, kept, terms = np.arange(1 << bits), (1 << bits) - 1, []
        if parity is not None:
            states |= (np.bitwise_count(states) + parity & 1).astype(int) << bits
        self._maps = [(own.column[states], own.amplitude[states]) for own in sectors]
        self._dtype, self._work = dtype, aligned(3, len(states) << pair)
        for word, coefficient in hamiltonian.terms:
            signs, value = word.signs, coefficient * word.phase
            if signs >> bits:
                signs, value = ~signs & kept, -value if parity else value
            turn = int(value.imag != 0)
            flips = word.flips & kept
            terms.append((flips << pair | turn, signs << pair | turn, value.real - value.imag))
        # In the X basis flips and signs change places. It pays if that leaves fewer that flip.
        self._rotated = sum(bool(s) for _, s, _ in terms) < sum(bool(f) for f, _, _ in terms)
        if self._rotated:
            terms = [(s, f, value * (-1) ** (f & s).bit_count()) for f, s, value in terms]
        self._terms = _tables(terms, self._work[0])

    def __call__(
        self, blocks: dict[int, Array], degree: int = 1, centre: float = 0.0, radius: float = 1.0
    ) -> dict[int, Array]:
        """T_degree((H - centre)/radius) on the rows of each sector's block; by default, H."""
        results = {number: np.zeros_like(block, order="C") for number, block in blocks.items()}
        diagonal, older, newer = self._work
        for row in range(max(map(len, blocks.values()))):
            members = [number for number, block in blocks.items() if row < len(block)]
            older[:] = newer[:] = 0
            for number in members:
                _expand(*self._maps[number], blocks[number][row], newer.view(self._dtype))
            if self._rotated:
                _hadamard(newer, 1 / len(newer))
            for step in range(degree):
                factor = (2 if step else 1) / radius
                _recur(diagonal, *self._terms, newer, older, centre, factor)
                older, newer = newer, older
            if self._rotated:
                _hadamard(newer, 1.0)
            for number in members:
                _project(*self._maps[number], newer.view(self._dtype), results[number][row])
        return results


def _tables(terms: list[tuple[int, int, float]], diagonal: Reals) -> tuple[Array, Array, Array]:
    """Terms are (flips, signs, value). Those that flip nothing are written to the diagonal."""
    groups = defaultdict(list)
    for flips, signs, value in terms:
        if flips:
            lanes = value * bit_signs(np.arange(_WIDTH) ^ flips % LANES, signs)
            groups[flips % LANES, signs != 0].append((flips // LANES, signs // _WIDTH, lanes))
        else:
            diagonal[signs] += value
    _hadamard(diagonal, 1.0)
    # Sums are kept in the lane order of a group's sources, and reordered for the next group.
    rows, steps = [], []
    for (order, signed), (following, _) in itertools.pairwise([*groups, (0, False)]):
        rows += groups[order, signed]
        steps.append((len(rows), signed, order ^ following))
    return (
        np.array(steps, dtype=int).reshape(-1, 3),
        np.array([row[:2] for row in rows], dtype=int).reshape(-1, 2),
        np.array([row[2] for row in rows]).ravel(),
    )


@kernel
def _hadamard(vector: Reals, factor: float) -> None:
    """The Walsh-Hadamard transform in place, times a factor."""
    for at in range(0, len(vector), LANES):
        own = splat(factor) * load(vector, at)
        own = shuffled(own, 1) + load(LANE_SIGNS, LANES) * own
        own = shuffled(own, 2) + load(LANE_SIGNS, 2 * LANES) * own
        store(vector, at, shuffled(own, 4) + load(LANE_SIGNS, 4 * LANES) * own)
    span = LANES
    while span < len(vector):
        for first in range(0, len(vector), 2 * span):
            for at in range(first, first + span, LANES):
                a, b = load(vector, at), load(vector, at + span)
                store(vector, at, a + b)
                store(vector, at + span, a - b)
        span *= 2


@kernel
def _expand(columns: Integers, amplitudes: Reals, vector: Array, plain: Array) -> None:
    for state in range(len(plain)):
        plain[state] += amplitudes[state] * vector[np.uint32(columns[state])]


@kernel
def _project(columns: Integers, amplitudes: Reals, plain: Array, vector: Array) -> None:
    for state in range(len(plain)):
        vector[np.uint32(columns[state])] += amplitudes[state] * plain[state]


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
    """older ← factor·(H - centre)·newer - older."""
    for row in range(len(newer) // _WIDTH):
        a = b = c = d = splat(0.0)
        first = 0
        for group in range(len(groups)):
            stop, step = groups[group, 0], groups[group, 2]
            if groups[group, 1]:
                for term in range(first, stop):
                    at, own = (4 * row ^ masks[term, 0]) * LANES, _WIDTH * term
                    sign = splat(sign_of(row & masks[term, 1]))
                    a = a + sign * load(values, own) * load(newer, at)
                    b = b + sign * load(values, own + 8) * load(newer, at ^ 8)
                    c = c + sign * load(values, own + 16) * load(newer, at ^ 16)
                    d = d + sign * load(values, own + 24) * load(newer, at ^ 24)
            else:
                for plain in range(np.uint64(first), np.uint64(stop)):
                    at, value = (
                        (4 * row ^ masks[plain, 0]) * LANES,
                        splat(values[np.uint64(_WIDTH) * plain]),
                    )
                    a, b = a + value * load(newer, at), b + value * load(newer, at ^ 8)
                    c, d = c + value * load(newer, at ^ 16), d + value * load(newer, at ^ 24)
            if step:
                a, b, c, d = (
                    shuffled(a, step),
                    shuffled(b, step),
                    shuffled(c, step),
                    shuffled(d, step),
                )
            first = stop
        at = _WIDTH * row
        for image in (a, b, c, d):
            whole = image + (load(diagonal, at) - splat(centre)) * load(newer, at)
            store(older, at, splat(factor) * whole - load(older, at))
            at += LANES
