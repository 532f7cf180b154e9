"""Circuits of X-type gates and single Z gates, in the X basis.

There all X-type gates of a layer are one diagonal, and each Z gate is one butterfly. The three
lowest qubits lie within a register; the others are taken two per pass over the state.
"""

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.compiled import LANES, Lanes, aligned, inlined, kernel, load, splat, store, total
from quantum.circuit import Circuit
from quantum.simulators.blocks import (
    Block,
    flipped,
    get,
    put,
    signs_of,
    slope,
    times,
    times_conjugate,
    turned,
)
from quantum.simulators.frame import Frame

# Blocks that are finished together, so that a state and its cotangent stay in the first cache.
_CHUNK = 64


def suits(circuit: Circuit) -> bool:
    words = {gate.word.letters for gate in circuit.gates}
    return circuit.sites > 4 and all(w == "Z" or set(w) == {"X"} for w in words)


class IsingKernel:
    def __init__(self, circuit: Circuit, frame: Frame) -> None:
        self._frame = frame
        layer, layers, previous_z = 0, [], False
        for gate in circuit.gates:
            layer += previous_z and gate.word.letters != "Z"
            previous_z = gate.word.letters == "Z"
            layers.append(layer)
        is_z = np.array([gate.word.letters == "Z" for gate in circuit.gates], dtype=bool)
        masks = np.array([frame.masks(gate.word).signs for gate in circuit.gates], dtype=int)
        sites = np.array([gate.word.sites[0] for gate in circuit.gates], dtype=int)
        level = np.array([max(2, int(mask).bit_length() - 1) for mask in masks], dtype=int)
        # Diagonal gates are sorted by layer, then by their highest qubit.
        slots = np.array(layers, dtype=int) * frame.sites + np.where(is_z, sites, level)
        self._z, self._z_slots = np.flatnonzero(is_z), slots[is_z]
        self._x = np.flatnonzero(~is_z)[np.argsort(slots[~is_z], kind="stable")]
        self._shape = (layer + 1, frame.sites)
        self._starts = np.searchsorted(slots[self._x], np.arange(np.prod(self._shape) + 1))
        self._masks = masks[self._x]
        self._phases = aligned(layer + 1, 2 * frame.size)

    def set_angles(self, turns: Reals) -> None:
        z = np.bincount(self._z_slots, turns[self._z], len(self._starts) - 1).reshape(self._shape)
        self._cos, self._sin = np.cos(z), np.sin(z)
        x = turns[self._x]
        _fill_phases(self._phases, self._starts, self._masks, np.cos(x), np.sin(x))

    def forward(self, state: Reals, odd: int) -> None:
        _forward(state, self._phases, self._cos, self._sin, self._mirror(odd))

    def backward(self, state: Reals, cotangent: Reals, work: Reals, odd: int) -> Reals:
        z, x = np.zeros(self._shape), np.zeros(len(self._x))
        trigonometry = (self._phases, self._cos, self._sin, self._mirror(odd))
        _backward(state, cotangent, work, *trigonometry, self._starts, self._masks, z, x)
        gradient = np.empty(len(self._z) + len(self._x))
        gradient[self._z], gradient[self._x] = z.ravel()[self._z_slots], x
        return 2 * gradient

    def _mirror(self, odd: int) -> float:
        """In a halved frame the last Z reverses the state, with this sign."""
        return (1.0 - 2.0 * odd) * self._frame.halved


@kernel
def _fill_phases(phases: Reals, starts: Integers, masks: Integers, cos: Reals, sin: Reals) -> None:
    """Each layer's diagonal, doubled in length one qubit at a time."""
    sites = (len(starts) - 1) // len(phases)
    for layer in range(len(phases)):
        table, slot = phases[layer], layer * sites + 2
        put(table, 0, _phase(0, starts[slot], starts[slot + 1], masks, cos, sin))
        half = 1
        while 16 * half < len(table):
            slot += 1
            for block in range(half):
                factor = _phase(block, starts[slot], starts[slot + 1], masks, cos, sin)
                old = get(table, block)
                put(table, block, times(old, factor))
                put(table, block + half, times_conjugate(old, factor))
            half *= 2


@inlined
def _phase(block: int, first: int, stop: int, masks: Integers, cos: Reals, sin: Reals) -> Block:
    factor = splat(1.0), splat(0.0)
    for gate in range(first, stop):
        sine = splat(sin[gate]) * signs_of(block, masks[gate])
        factor = times(factor, (splat(cos[gate]), sine))
    return factor


@inlined
def _diagonal_slopes(work: Reals, blocks: int, starts: Integers, masks: Integers, x: Reals) -> None:
    """Σ sign(state)·work[state] for each gate, folding away one qubit at a time."""
    level, half = 2, blocks // 2
    while 1 << (level - 2) < blocks:
        level += 1
    while level > 1:
        for block in range(half):
            low, high = load(work, LANES * block), load(work, LANES * (block + half))
            store(work, LANES * block, low + high)
            store(work, LANES * (block + half), low - high)
        for gate in range(starts[level], starts[level + 1]):
            running = splat(0.0)
            for block in range(max(half, 1)):
                running = running + signs_of(block, masks[gate]) * load(
                    work, LANES * (block + half)
                )
            x[gate] = total(running)
        level, half = level - 1, half // 2


@inlined
def _pair(a: Block, b: Block, cos: Lanes, sin: Lanes) -> tuple[Block, Block]:
    return turned(a, b, cos, sin), turned(b, a, cos, sin)


@inlined
def _get4(state: Reals, at: int, step: int) -> tuple[Block, Block, Block, Block]:
    return (
        get(state, at),
        get(state, at + step),
        get(state, at + 2 * step),
        get(state, at + 3 * step),
    )


@inlined
def _turn4(state: Reals, at: int, step: int, v: tuple[Block, ...], t: tuple[Lanes, ...]) -> None:
    a, b = _pair(v[0], v[1], t[0], t[1])
    c, d = _pair(v[2], v[3], t[0], t[1])
    put(state, at, turned(a, c, t[2], t[3]))
    put(state, at + step, turned(b, d, t[2], t[3]))
    put(state, at + 2 * step, turned(c, a, t[2], t[3]))
    put(state, at + 3 * step, turned(d, b, t[2], t[3]))


@inlined
def _butterflies(
    state: Reals,
    dual: Reals,
    first: int,
    count: int,
    qubit: int,
    cos: Reals,
    sin: Reals,
    z: Reals,
    back: bool,
) -> None:
    """The Z gates from `qubit` up, within `count` blocks. Going back, undo them and sum slopes."""
    step, way = 1 << (qubit - 3), -1.0 if back else 1.0
    while 4 * step <= count:
        low = splat(cos[qubit]), splat(way * sin[qubit])
        turn = (*low, splat(cos[qubit + 1]), splat(way * sin[qubit + 1]))
        p = q = r = s = splat(0.0)
        for index in range(count // 4):
            at = first + index + 3 * (index & -step)
            v = _get4(state, at, step)
            if back:
                w = _get4(dual, at, step)
                p, q = (
                    slope(slope(p, w[0], v[1]), w[1], v[0]),
                    slope(slope(q, w[2], v[3]), w[3], v[2]),
                )
                r, s = (
                    slope(slope(r, w[0], v[2]), w[2], v[0]),
                    slope(slope(s, w[1], v[3]), w[3], v[1]),
                )
                _turn4(dual, at, step, w, turn)
            _turn4(state, at, step, v, turn)
        if back:
            z[qubit] += total(p + q)
            z[qubit + 1] += total(r + s)
        qubit, step = qubit + 2, step * 4
    if 2 * step == count:
        found = _halves(state, dual, first, count, 0, cos[qubit], way * sin[qubit], back)
        if back:
            z[qubit] += found


@inlined
def _halves(
    state: Reals, dual: Reals, first: int, count: int, mask: int, cos: float, sin: float, back: bool
) -> float:
    """One butterfly between the two halves of a stretch; with mask 7, of its mirror image."""
    c, s, p, q = splat(cos), splat(sin), splat(0.0), splat(0.0)
    for index in range(count // 2):
        at, other = first + index, first + (count - 1 - index if mask else index + count // 2)
        a, b = get(state, at), flipped(get(state, other), mask)
        if back:
            u, v = get(dual, at), flipped(get(dual, other), mask)
            p, q = slope(p, u, b), slope(q, v, a)
            put(dual, at, turned(u, v, c, s))
            put(dual, other, flipped(turned(v, u, c, s), mask))
        put(state, at, turned(a, b, c, s))
        put(state, other, flipped(turned(b, a, c, s), mask))
    return float(total(p + q))


@inlined
def _within(a: Block, t: tuple[Lanes, ...]) -> Block:
    a = turned(a, flipped(a, 1), t[0], t[1])
    a = turned(a, flipped(a, 2), t[2], t[3])
    return turned(a, flipped(a, 4), t[4], t[5])


@inlined
def _lowest(cos: Reals, sin: Reals, way: float) -> tuple[Lanes, ...]:
    return (
        splat(cos[0]),
        splat(way * sin[0]),
        splat(cos[1]),
        splat(way * sin[1]),
        splat(cos[2]),
        splat(way * sin[2]),
    )


@kernel
def _forward(state: Reals, phases: Reals, cosines: Reals, sines: Reals, mirror: float) -> None:
    blocks = len(state) // 16
    chunk = min(blocks, _CHUNK)
    for layer in range(len(phases)):
        table, cos, sin = phases[layer], cosines[layer], sines[layer]
        turn = _lowest(cos, sin, 1.0)
        for first in range(0, blocks, chunk):
            for at in range(first, first + chunk):
                put(state, at, _within(times(get(state, at), get(table, at)), turn))
            _butterflies(state, state, first, chunk, 3, cos, sin, cos, False)
        _butterflies(state, state, 0, blocks, 9, cos, sin, cos, False)
        if mirror:
            _halves(state, state, 0, blocks, 7, cos[-1], mirror * sin[-1], False)


@kernel
def _backward(
    state: Reals,
    dual: Reals,
    work: Reals,
    phases: Reals,
    cosines: Reals,
    sines: Reals,
    mirror: float,
    starts: Integers,
    masks: Integers,
    z_slopes: Reals,
    x_slopes: Reals,
) -> None:
    blocks, sites = len(state) // 16, cosines.shape[1]
    chunk = min(blocks, _CHUNK)
    for layer in range(len(phases) - 1, -1, -1):
        table, cos, sin, z = phases[layer], cosines[layer], sines[layer], z_slopes[layer]
        if mirror:
            z[-1] = mirror * _halves(state, dual, 0, blocks, 7, cos[-1], -mirror * sin[-1], True)
        _butterflies(state, dual, 0, blocks, 9, cos, sin, z, True)
        turn = _lowest(cos, sin, -1.0)
        p = q = r = splat(0.0)
        for first in range(0, blocks, chunk):
            _butterflies(state, dual, first, chunk, 3, cos, sin, z, True)
            for at in range(first, first + chunk):
                a, u, phase = get(state, at), get(dual, at), get(table, at)
                p, q = slope(p, u, flipped(a, 1)), slope(q, u, flipped(a, 2))
                r = slope(r, u, flipped(a, 4))
                a, u = _within(a, turn), _within(u, turn)
                store(work, LANES * at, slope(splat(0.0), u, a))
                put(state, at, times_conjugate(a, phase))
                put(dual, at, times_conjugate(u, phase))
        z[0], z[1], z[2] = total(p), total(q), total(r)
        _diagonal_slopes(work, blocks, starts[layer * sites :], masks, x_slopes)
