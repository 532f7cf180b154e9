"""A Hamiltonian that acts on the states of a frame.

A state is read here as a real array, in which bit 0 of the index tells an imaginary part from a
real one and the higher bits are the basis state. An off-diagonal term is then

    image[x] += weight(x) · state[x ^ flips],

and its weight depends on x only through the parity of x & signs. Two terms with the same flips,
such as XX and YY on a bond, are taken as one, whose weight has four cases.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import (
    LANES,
    Lanes,
    aligned,
    high_lanes_zipped,
    inlined,
    kernel,
    load,
    low_lanes_zipped,
    parity_of,
    shuffled,
    splat,
    store,
)
from nlce.models.pauli import Hamiltonian, bit_signs
from quantum.simulators.frame import Frame, States

# The number of doubles of the image that are summed in registers at a time.
_STEP = 4 * LANES
_CASES = 4


class _Sector(NamedTuple):
    """The Hamiltonian on the states of one parity.

    Rows of `masks` are (flips, first signs, second signs), and `weights[term, case]` spans one
    step. Terms that flip the same lanes share one shuffle: a row of `batches` is (lanes, first
    term, last term + 1).
    """

    diagonal: Reals
    batches: Integers
    masks: Integers
    weights: Reals


class Operator:
    """Applies a Hamiltonian to states, without building its matrix."""

    def __init__(self, hamiltonian: Hamiltonian, frame: Frame) -> None:
        self._sectors = [_sector(hamiltonian, frame, odd) for odd in range(1 + frame.halved)]

    def __call__(self, states: States) -> States:
        values = np.ascontiguousarray(states.values, complex)
        images = states.empty_like()
        for image, state, odd in zip(images.values, values, states.odd, strict=True):
            self.apply(state, odd, image)
        return images

    def apply(self, state: Array, odd: int, image: Array) -> None:
        """Write H·state into `image`. Both are contiguous, and threads may call this at once."""
        _apply(state.view(float), image.view(float), *self._sectors[odd])


def _sector(hamiltonian: Hamiltonian, frame: Frame, odd: int) -> _Sector:
    diagonal = aligned(frame.size)
    by_flips: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for word, coefficient in hamiltonian.terms:
        term = frame.masks(word)
        value = coefficient * term.phase * (-1 if odd and term.odd else 1)
        if not term.flips:
            diagonal += value.real * bit_signs(np.arange(frame.size), term.signs)
        elif value.imag:
            # Multiplying by i swaps the two parts, and gives the new real part a minus sign.
            by_flips[2 * term.flips + 1].append((2 * term.signs + 1, -value.imag))
        else:
            by_flips[2 * term.flips].append((2 * term.signs, value.real))
    # A term without a fellow is paired with one of value zero.
    pairs = [
        (flips, first, second)
        for flips, terms in sorted(by_flips.items(), key=lambda item: item[0] % LANES)
        for first, second in itertools.zip_longest(terms[::2], terms[1::2], fillvalue=(0, 0.0))
    ]
    weights = aligned(len(pairs), _CASES, _STEP)
    for cases, (flips, first, second) in zip(weights, pairs, strict=True):
        # The shuffle comes after the sum, so the weights stand in the lanes of the state.
        places = np.arange(_STEP) ^ (flips % LANES)
        a, b = (value * bit_signs(places, signs) for signs, value in (first, second))
        cases[:] = a + b, b - a, a - b, -a - b
    masks = [(flips, first[0], second[0]) for flips, first, second in pairs]
    batches, stop = [], 0
    for lanes, batch in itertools.groupby(flips % LANES for flips, _, _ in pairs):
        start, stop = stop, stop + len(list(batch))
        batches.append((lanes, start, stop))
    return _Sector(
        diagonal,
        np.array(batches, dtype=int).reshape(-1, 3),
        np.array(masks, dtype=int).reshape(-1, 3),
        weights,
    )


@inlined
def _batch_sum(
    state: Reals, at: int, masks: Integers, weights: Reals, first: int, stop: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The sum of some terms for one step of the image, before its lanes are shuffled."""
    a = b = c = d = splat(0.0)
    back_half = 2 * LANES & (len(state) - 1)
    for term in range(first, stop):
        # An unsigned index spares the check for counting from the end.
        row = np.uint64(term)
        flips, signs, more_signs = masks[row, 0], masks[row, 1], masks[row, 2]
        weight, source = _STEP * _CASES * term, at ^ (flips & -LANES)
        w = x = y = z = load(weights, weight)
        if (signs | more_signs) >= LANES:
            # Only signs outside the lanes make the weights differ from one vector to the next.
            weight += _STEP * (parity_of(at & signs) + 2 * parity_of(at & more_signs))
            w, x = load(weights, weight), load(weights, weight + LANES)
            y, z = load(weights, weight + 2 * LANES), load(weights, weight + 3 * LANES)
        a, b = a + w * load(state, source), b + x * load(state, source ^ LANES)
        source ^= back_half
        c, d = c + y * load(state, source), d + z * load(state, source ^ LANES)
    return a, b, c, d


@kernel
def _apply(
    state: Array, image: Array, diagonal: Reals, batches: Integers, masks: Integers, weights: Reals
) -> None:
    # The smallest states fill only half a step. Their back half then repeats the front half.
    back_half = 2 * LANES & (len(state) - 1)
    for at in range(0, len(state), _STEP):
        front, back = load(diagonal, at // 2), load(diagonal, (at + back_half) // 2)
        a = low_lanes_zipped(front, front) * load(state, at)
        b = high_lanes_zipped(front, front) * load(state, at + LANES)
        c = low_lanes_zipped(back, back) * load(state, at + back_half)
        d = high_lanes_zipped(back, back) * load(state, at + back_half + LANES)
        for batch in range(len(batches)):
            lanes = batches[batch, 0]
            sums = _batch_sum(state, at, masks, weights, batches[batch, 1], batches[batch, 2])
            a, b = a + shuffled(sums[0], lanes), b + shuffled(sums[1], lanes)
            c, d = c + shuffled(sums[2], lanes), d + shuffled(sums[3], lanes)
        store(image, at, a)
        store(image, at + LANES, b)
        store(image, at + back_half, c)
        store(image, at + back_half + LANES, d)
