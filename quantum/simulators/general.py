"""Any Pauli rotations, one pass over the state for each. An exchange gate takes one, not three."""

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.compiled import Lanes, inlined, kernel, splat, total
from quantum.circuit import Circuit, Gate
from quantum.simulators.blocks import Block, flipped, get, put, signs_of, slope, times, turned
from quantum.simulators.frame import Frame

_REAL, _IMAGINARY, _EXCHANGE = range(3)


def _is_exchange(gates: tuple[Gate, ...]) -> bool:
    """XX, YY and ZZ on one bond by one angle: together, 2·SWAP - 1."""
    letters = [gate.word.letters for gate in gates]
    places = {(gate.word.sites, gate.angle, gate.scale) for gate in gates}
    return letters == ["XX", "YY", "ZZ"] and len(places) == 1


class GeneralKernel:
    def __init__(self, circuit: Circuit, frame: Frame) -> None:
        self._count = len(circuit.gates)
        rows, signs, gates, at = [], [], [], 0
        while at < self._count:
            masks = frame.masks(circuit.gates[at].word)
            kind, flips = _IMAGINARY if masks.phase.imag else _REAL, masks.flips
            if not frame.x_basis and _is_exchange(circuit.gates[at : at + 3]):
                kind, masks = _EXCHANGE, frame.masks(circuit.gates[at + 2].word)
            sign = masks.phase.real + masks.phase.imag
            rows.append((kind, flips, masks.signs))
            signs.append((sign, -sign if masks.odd else sign))
            gates.append(at)
            at += 3 if kind == _EXCHANGE else 1
        self._rows = np.array(rows, dtype=int).reshape(-1, 3)
        self._signs = np.array(signs, dtype=float).reshape(-1, 2).T.copy()
        self._gates = np.array(gates, dtype=int)
        self._exchange = self._rows[:, 0] == _EXCHANGE

    def set_angles(self, turns: Reals) -> None:
        own = turns[self._gates]
        self._turns = own * (1 + self._exchange)
        self._phase = -float(own[self._exchange].sum())

    def forward(self, state: Reals, odd: int) -> None:
        _forward(state, self._rows, self._signs[odd], self._turns, self._phase)

    def backward(self, state: Reals, cotangent: Reals, work: Reals, odd: int) -> Reals:
        slopes = _backward(state, cotangent, self._rows, self._signs[odd], self._turns)
        gradient = np.zeros(self._count)
        gradient[self._gates] = np.where(self._exchange, 2 * slopes[:-1] - slopes[-1], slopes[:-1])
        return 2 * gradient


@inlined
def _image(own: Block, other: Block, kind: int, flips: int, signs: Lanes) -> Block:
    """One block of P|state⟩, or of SWAP|state⟩."""
    other = flipped(other, flips & 7)
    if kind == _REAL:
        return signs * other[0], signs * other[1]
    if kind == _IMAGINARY:
        return splat(0.0) - signs * other[1], signs * other[0]
    equal = splat(0.5) + splat(0.5) * signs
    return other[0] + equal * (own[0] - other[0]), other[1] + equal * (own[1] - other[1])


@inlined
def _rotate(
    state: Reals, dual: Reals, row: Integers, sign: float, turn: float, back: bool
) -> float:
    kind, flips, mask = row[0], row[1], row[2]
    cos, sin, running = splat(np.cos(turn)), splat(np.sin(turn)), splat(0.0)
    blocks, apart = len(state) // 16, flips >> 3
    lowest = apart & -apart
    for index in range(blocks // 2 if apart else blocks):
        at = index + (index & -lowest)
        other = at ^ apart
        here, there = splat(sign) * signs_of(at, mask), splat(sign) * signs_of(other, mask)
        a, b = get(state, at), get(state, other)
        image_a, image_b = _image(a, b, kind, flips, here), _image(b, a, kind, flips, there)
        if back:
            u, v = get(dual, at), get(dual, other)
            running = running + slope(slope(splat(0.0), u, image_a), v, image_b)
            put(dual, at, turned(u, _image(u, v, kind, flips, here), cos, sin))
            put(dual, other, turned(v, _image(v, u, kind, flips, there), cos, sin))
        put(state, at, turned(a, image_a, cos, sin))
        put(state, other, turned(b, image_b, cos, sin))
    return float(total(running)) * (1.0 if apart else 0.5)


@kernel
def _forward(state: Reals, rows: Integers, signs: Reals, turns: Reals, phase: float) -> None:
    for gate in range(len(rows)):
        _rotate(state, state, rows[gate], signs[gate], turns[gate], False)
    if phase:
        factor = splat(np.cos(phase)), splat(np.sin(phase))
        for at in range(len(state) // 16):
            put(state, at, times(get(state, at), factor))


@kernel
def _backward(state: Reals, dual: Reals, rows: Integers, signs: Reals, turns: Reals) -> Reals:
    """Each gate's slope, and last that of a global phase."""
    slopes, running = np.empty(len(rows) + 1), splat(0.0)
    for at in range(len(state) // 16):
        running = slope(running, get(dual, at), get(state, at))
    slopes[-1] = total(running)
    for gate in range(len(rows) - 1, -1, -1):
        slopes[gate] = _rotate(state, dual, rows[gate], signs[gate], -turns[gate], True)
    return slopes
