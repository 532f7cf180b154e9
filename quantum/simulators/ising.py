"""The loop that starts a layer of an Ising circuit: a table of phases, then four lowest qubits.

In the X basis, the XX and X gates of a layer are one table, and each Z gate flips one qubit. The
four lowest qubits mix sixteen consecutive amplitudes, which fill eight registers. So their gates
are applied in the same pass as the table. As in a group, each is divided by its cosine.
"""

from collections.abc import Iterator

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


def _turned(values: list[_Complex], tangents: list[Symbol], *, back: bool) -> list[_Complex]:
    """(1 + i·tan·X) on each qubit. A tangent is -tan, the generator's weight for a real part."""
    reals, imaginaries = map(list, zip(*values, strict=True))
    shuffle = 0
    # Crossing the halves of a vector is slow, so it stands next to a load or a store.
    for qubit in (1, 0, 2, 3) if back else (3, 2, 0, 1):
        # A real part mixes only with an imaginary one, so only those need to change lanes.
        other, lanes = divmod(1 << qubit, WIDTH)
        imaginaries = [part.shuffled(shuffle ^ lanes) for part in imaginaries]
        shuffle, tangent = lanes, tangents[qubit]
        for number, real in enumerate(reals):
            imaginary = imaginaries[number ^ other]
            if back:
                turned = real - tangent * imaginary, imaginary + tangent * real
            else:
                turned = real + tangent * imaginary, imaginary - tangent * real
            reals[number], imaginaries[number ^ other] = turned
    return [(a, b.shuffled(shuffle)) for a, b in zip(reals, imaginaries, strict=True)]


def _tangents(weights: Symbol, number: Symbol) -> list[Symbol]:
    # The signs of these generators are MINUS | IMAGINARY, so a real part has odd parity: case 1.
    rows = [number + qubit for qubit in range(QUBITS)]
    return [weights.load((row * CASES + 1) * CASE_LENGTH + SINE) for row in rows]


def _places(first: Symbol, chunk: Symbol) -> Iterator[Symbol]:
    """A loop over the starts of each sixteen amplitudes in a chunk."""
    for counter in repeat(chunk >> QUBITS + 1):
        yield first + counter * (2 * BLOCK)


@unrolled
def apply_ising(
    source: Symbol,
    target: Symbol,
    table: Symbol,
    weights: Symbol,
    number: Symbol,
    first: Symbol,
    chunk: Symbol,
) -> None:
    """Apply the table and four generators, from `number` on. The target may be the source."""
    tangents = _tangents(weights, number)
    for at in _places(first, chunk):
        factors = zip(_load(source, at), _load(table, at), strict=True)
        values = [(a * c - b * d, a * d + b * c) for (a, b), (c, d) in factors]
        _store(target, at, _turned(values, tangents, back=False))


@unrolled
def ising_slopes(
    state: Symbol, cotangent: Symbol, found: Symbol, first: Symbol, chunk: Symbol
) -> None:
    """Write the slopes of the four generators into `found`."""
    sums = [found.new_vector() for _ in range(QUBITS)]
    for at in _places(first, chunk):
        values, slopes = _load(state, at), {}
        for place, (real, imaginary) in enumerate(_load(cotangent, at)):
            for qubit in range(QUBITS):
                other = _partner(values, place, qubit)
                product = imaginary * other[0]
                slopes[qubit] = (slopes[qubit] + product if place else product) - real * other[1]
        # Adding to the running sums only once lets a step begin before the last one has ended.
        for running, slope in zip(sums, slopes.values(), strict=True):
            running.store(0, running.load(0) + slope)
    for qubit, running in enumerate(sums):
        found.store(WIDTH * qubit, running.load(0))


def _undo(
    vector: Symbol,
    table: Symbol,
    weights: Symbol,
    number: Symbol,
    first: Symbol,
    chunk: Symbol,
    source: Symbol | None = None,
    work: Symbol | None = None,
) -> None:
    """Undo `apply_ising` on a state, or on a cotangent.

    A cotangent comes with the state that was the `source`, and the phases' slopes go into `work`.
    """
    tangents = _tangents(weights, number)
    for at in _places(first, chunk):
        factors = zip(
            _turned(_load(vector, at), tangents, back=True), _load(table, at), strict=True
        )
        values = [(a * c + b * d, b * c - a * d) for (a, b), (c, d) in factors]
        _store(vector, at, values)
        if source and work:
            # The work array has one number for each amplitude.
            for place, ((p, q), (a, b)) in enumerate(zip(values, _load(source, at), strict=True)):
                work.store((at >> 1) + WIDTH * place, q * a - p * b)


undo_ising = unrolled(_undo)
