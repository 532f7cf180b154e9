"""The loop that starts a layer of an Ising circuit: a table of phases, then four lowest qubits.

In the X basis, the XX and X gates of a layer are one table, and each Z gate flips one qubit. The
four lowest qubits mix sixteen consecutive amplitudes, which fill eight registers. So their gates
are applied in the same pass as the table. As in a group, each is divided by its cosine.

The table is held as two factors, which stay in the cache where the whole would not. The coarse one
has the gates that touch none of the four qubits, and so one phase for each sixteen amplitudes. The
fine one has the others, and repeats itself beyond the highest qubit that they reach.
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


def _phases(table: list[Symbol], at: Symbol) -> Iterator[_Complex]:
    """The phases of sixteen amplitudes, from (fine factor, its length, coarse factor)."""
    fine, length, coarse = table
    entry = at >> QUBITS + 1
    # A packed table has eight imaginary parts after each eight real ones.
    place = entry + (entry & -LANES)
    c, d = coarse[place].splat(), coarse[place + LANES].splat()
    for offset in _OFFSETS:
        start = (at & length - 1) + offset
        a, b = fine.load(start), fine.load(start + LANES)
        yield a * c - b * d, a * d + b * c


@unrolled
def apply_ising(
    source: Symbol,
    target: Symbol,
    table: list[Symbol],
    weights: Symbol,
    number: Symbol,
    first: Symbol,
    chunk: Symbol,
) -> None:
    """Apply the table and four generators, from `number` on. The target may be the source."""
    tangents = _tangents(weights, number)
    for at in _places(first, chunk):
        factors = zip(_load(source, at), _phases(table, at), strict=True)
        values = [(a * c - b * d, a * d + b * c) for (a, b), (c, d) in factors]
        _store(target, at, _turned(values, tangents, back=False))


@unrolled
def ising_slopes(
    state: Symbol, cotangent: Symbol, found: Symbol, first: Symbol, chunk: Symbol
) -> None:
    """Write the slopes of the four generators into `found`."""
    sums = [found.new_vector() for _ in range(QUBITS)]
    for at in _places(first, chunk):
        values = _load(state, at)
        slopes: dict[int, Symbol] = {}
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
    table: list[Symbol],
    weights: Symbol,
    number: Symbol,
    first: Symbol,
    chunk: Symbol,
    source: Symbol | None = None,
    work: list[Symbol] | None = None,
) -> None:
    """Undo `apply_ising` on a state, or on a cotangent.

    A cotangent comes with the state that was the `source`, and a `work` array for each factor.
    The slopes of the fine phases are added to the first, and those of the coarse fill the second.
    """
    tangents = _tangents(weights, number)
    for at in _places(first, chunk):
        values, slopes = _turned(_load(vector, at), tangents, back=True), []
        # Finishing four amplitudes before the next phases are loaded spares registers.
        for offset, (a, b), (c, d) in zip(_OFFSETS, values, _phases(table, at), strict=True):
            real, imaginary, place = a * c + b * d, b * c - a * d, at + offset
            vector.store(place, real)
            vector.store(place + LANES, imaginary)
            if source:
                slopes.append(imaginary * source.load(place) - real * source.load(place + LANES))
        if work:
            (fine, coarse), start = work, (at & table[1] - 1) >> 1
            for quarter, slope in enumerate(slopes):
                place = start + WIDTH * quarter
                fine.store(place, fine.load(place) + slope)
            coarse[at >> QUBITS + 1] = (slopes[0] + slopes[1] + (slopes[2] + slopes[3])).total()


undo_ising = unrolled(_undo)
