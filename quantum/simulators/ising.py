"""The loop that starts a layer of an Ising circuit: a table of phases, then four lowest qubits.

In the X basis, the XX and X gates of a layer are one table, and each Z gate flips one qubit. The
four lowest qubits mix sixteen consecutive amplitudes, which fill eight registers. So their gates
are applied in the same pass as the table. As in a group, each is divided by its cosine.
"""

from nlce.compiled import LANES
from quantum.simulators.blocks import BLOCK
from quantum.simulators.unrolled import WIDTH, Symbol, repeat, unrolled
from quantum.simulators.weights import CASE_LENGTH, CASES, SINE

QUBITS = 4
# The real and the imaginary parts of four amplitudes.
_Complex = tuple[Symbol, Symbol]
# Where the real parts of each four of the sixteen amplitudes start.
_OFFSETS = (0, WIDTH, BLOCK, BLOCK + WIDTH)


def _load(state: Symbol, at: Symbol) -> list[_Complex]:
    return [(state.load(at + offset), state.load(at + offset + LANES)) for offset in _OFFSETS]


def _store(state: Symbol, at: Symbol, values: list[_Complex]) -> None:
    for offset, (real, imaginary) in zip(_OFFSETS, values, strict=True):
        state.store(at + offset, real)
        state.store(at + offset + LANES, imaginary)


def _partner(values: list[_Complex], number: int, qubit: int) -> _Complex:
    """The amplitudes that values[number] turns into when the qubit flips."""
    other, lanes = divmod(1 << qubit, WIDTH)
    real, imaginary = values[number ^ other]
    return real.shuffled(lanes), imaginary.shuffled(lanes)


def _turned(values: list[_Complex], qubit: int, tangent: Symbol, *, back: bool) -> list[_Complex]:
    """(1 + i·tan·X) on one qubit. `tangent` is -tan, the generator's weight for a real part."""
    result = []
    for number, (real, imaginary) in enumerate(values):
        other = _partner(values, number, qubit)
        if back:
            result.append((real - tangent * other[1], imaginary + tangent * other[0]))
        else:
            result.append((real + tangent * other[1], imaginary - tangent * other[0]))
    return result


def _tangent(weights: Symbol, number: Symbol) -> Symbol:
    # The signs of these generators are MINUS | IMAGINARY, so a real part has odd parity: case 1.
    return weights.load((number * CASES + 1) * CASE_LENGTH + SINE)


@unrolled
def apply_ising(
    state: Symbol, table: Symbol, weights: Symbol, number: Symbol, first: Symbol, count: Symbol
) -> None:
    """Apply the table and four generators, from `number` on, to `count` pairs of blocks."""
    for counter in repeat(count):
        at = first + counter * (2 * BLOCK)
        factors = zip(_load(state, at), _load(table, at), strict=True)
        values = [(a * c - b * d, a * d + b * c) for (a, b), (c, d) in factors]
        for qubit in range(QUBITS):
            values = _turned(values, qubit, _tangent(weights, number + qubit), back=False)
        _store(state, at, values)


@unrolled
def undo_ising(
    state: Symbol,
    cotangent: Symbol,
    table: Symbol,
    weights: Symbol,
    work: Symbol,
    found: Symbol,
    number: Symbol,
    first: Symbol,
    count: Symbol,
) -> None:
    """Undo `apply_ising` on both. The slopes go into `found`, and those of the phases to `work`."""
    sums = [found.new_vector() for _ in range(QUBITS)]
    for counter in repeat(count):
        at = first + counter * (2 * BLOCK)
        values = _load(state, at)
        for place, (real, imaginary) in enumerate(_load(cotangent, at)):
            for qubit, running in enumerate(sums):
                other = _partner(values, place, qubit)
                running.store(0, running.load(0) + imaginary * other[0] - real * other[1])
        for vector in (state, cotangent):
            values = _load(vector, at)
            for qubit in range(QUBITS):
                values = _turned(values, qubit, _tangent(weights, number + qubit), back=True)
            factors = zip(values, _load(table, at), strict=True)
            values = [(a * c + b * d, b * c - a * d) for (a, b), (c, d) in factors]
            _store(vector, at, values)
        # `values` now holds the cotangent. The work array has one number for each amplitude.
        for place, ((p, q), (a, b)) in enumerate(zip(values, _load(state, at), strict=True)):
            work.store((at >> 1) + WIDTH * place, q * a - p * b)
    for qubit, running in enumerate(sums):
        found.store(WIDTH * qubit, running.load(0))
