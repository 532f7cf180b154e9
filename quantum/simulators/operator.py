"""A Hamiltonian acting on a frame's states."""

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANES, aligned, kernel, load, splat
from nlce.pauli import Hamiltonian, bit_signs
from quantum.simulators.blocks import flipped, get, pack, put, signs_of, times, unpack
from quantum.simulators.frame import Frame, States


class Operator:
    def __init__(self, hamiltonian: Hamiltonian, frame: Frame) -> None:
        self._packed = aligned(2, 2 * frame.size)
        self._sectors = []
        terms = [(frame.masks(word), coefficient) for word, coefficient in hamiltonian.terms]
        for odd in range(1 + frame.halved):
            diagonal, masks, values = aligned(frame.size), [], []
            for term, coefficient in terms:
                value = coefficient * term.phase * (-1 if odd and term.odd else 1)
                if term.flips:
                    masks.append((term.flips, term.signs))
                    values.append(value)
                else:
                    diagonal += value.real * bit_signs(np.arange(frame.size), term.signs)
            rows = np.array(masks, dtype=int).reshape(-1, 2)
            self._sectors.append((diagonal, rows, np.array(values, dtype=complex)))

    def __call__(self, states: States) -> States:
        result = np.empty_like(states.values)
        for image, values, odd in zip(result, *states, strict=True):
            _apply(values, image, self._packed, *self._sectors[odd])
        return states.like(result)


@kernel
def _apply(
    values: Array, result: Array, packed: Reals, diagonal: Reals, rows: Integers, factors: Array
) -> None:
    state, image = packed[0], packed[1]
    pack(values, state)
    blocks = len(values) // LANES
    chunk = min(blocks, 64)
    for first in range(0, blocks, chunk):
        for at in range(first, first + chunk):
            own, weight = get(state, at), load(diagonal, LANES * at)
            put(image, at, (weight * own[0], weight * own[1]))
        for term in range(len(rows)):
            flips, mask = rows[term, 0], rows[term, 1]
            factor = splat(factors[term].real), splat(factors[term].imag)
            plain = mask == 0 and factors[term].imag == 0
            for at in range(first, first + chunk):
                part, weight = flipped(get(state, at ^ (flips >> 3)), flips & 7), factor[0]
                if not plain:
                    part, weight = times(part, factor), signs_of(at, mask)
                own = get(image, at)
                put(image, at, (own[0] + weight * part[0], own[1] + weight * part[1]))
    unpack(image, result)
