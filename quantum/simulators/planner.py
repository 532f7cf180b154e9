"""The plan of a simulation: the order and the groups in which a circuit's generators are applied.

A pass is one loop over a state. Moving the state through the processor costs more than the
arithmetic of one gate, so generators that commute are regrouped to share passes. A sweep is a run
of passes that is finished on one chunk of the state, while that chunk is in the fastest cache,
before the next chunk is begun.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nlce.compiled import LANES
from quantum.circuit import Circuit
from quantum.simulators.frame import Frame
from quantum.simulators.generators import IMAGINARY, MINUS, ODD, Generator, basis_mask, generators
from quantum.simulators.groups import (
    BACK_VARIANTS,
    COTANGENT,
    EVERY_TASK,
    SLOPES,
    VARIANTS,
    Variant,
)
from quantum.simulators.ising import QUBITS
from quantum.simulators.singles import variant_for
from quantum.simulators.unrolled import WIDTH

# The kinds of pass: one generator, a group of rotations, a table of phases, and a table with the
# gates on the four lowest qubits that follow it in an Ising circuit.
SINGLE, GROUP, TABLE, ISING = range(4)
# The number of doubles in a chunk. Chunks of a state and of its cotangent fill a cache of 32 kB.
_CHUNK = 2048
# An inner loop skips some lines of the cache, so it must be short for them to be used soon after.
# It may be longer if all that it skips is the other part of the same amplitudes.
_INNER_BITS, _DENSE_INNER_BITS = 4, 6
# Fewer diagonal gates than this are applied faster one by one than through a table.
_SHORTEST_TABLE = 3
# A table is as large as a state. The estimates of memory allow one for each layer, and this many
# bytes of further tables, or of kept states, are too few to matter to them.
_SPARE_BYTES = 1 << 24
# The number of earlier runs that a generator may move back through, which bounds the search.
_LOOK_BACK = 4
# A thread's buffers are a state, its cotangent and a work array. Any kept states follow them.
BUFFERS = 3


class Pass(NamedTuple):
    """One loop over a state, which applies a `table` of diagonal generators and its `members`.

    Each step of the loop handles all entries that the members mix, so the loop's counter leaves out
    the bits `gaps` of the index. One of them may be `forced`: it is then set so that the member's
    condition holds, and the half of the state on which the member vanishes is never touched.
    `variant` is the number of the loop for a single member or for a group.

    The pass finds the state in buffer number `source` and leaves it in `target`. On the way back,
    it does only its `tasks`.
    """

    kind: int
    members: tuple[Generator, ...]
    gaps: tuple[int, ...] = ()
    forced: int = 0
    variant: int = 0
    table: tuple[Generator, ...] = ()
    source: int = 0
    target: int = 0
    tasks: int = EVERY_TASK

    @property
    def is_local(self) -> bool:
        """Whether each chunk of the state can be done by itself."""
        return all(gap < _CHUNK for gap in self.gaps)

    def loop_bits(self, chunk: int) -> tuple[int, int]:
        """The bits of the index that the outer loop over a chunk counts through, and the inner.

        The inner bits change neither a member's direction nor the distances between the vectors
        that it mixes, so these are worked out in the outer loop. The last member is allowed to
        flip them, because in a halved frame it may flip every bit.
        """
        counted = chunk - LANES - sum(self.gaps)
        if any(member.exchange for member in self.members):
            counted &= ~IMAGINARY  # each step takes both parts
        inner = counted
        for member in self.members:
            inner &= ~member.signs
        for member in self.members[:-1]:
            inner &= ~member.flips
        most = _DENSE_INNER_BITS if counted - inner == IMAGINARY else _INNER_BITS
        while inner.bit_count() > most:
            inner -= _highest_bit(inner)
        return counted - inner, inner


class Sweep(NamedTuple):
    """Passes that are applied to `chunk` doubles of the state at a time."""

    chunk: int
    passes: list[Pass]


def plan(circuit: Circuit, frame: Frame) -> list[Sweep]:
    """The sweeps that apply the circuit, in order."""
    runs = _commuting_runs(generators(circuit, frame))
    diagonals = [sum(member.is_diagonal for member in run) for run in runs]
    allowed = circuit.layers + _SPARE_BYTES // (16 * frame.size)
    longest = sorted(range(len(runs)), key=lambda run: -diagonals[run])[:allowed]
    tabled = {run for run in longest if diagonals[run] >= _SHORTEST_TABLE}
    passes: list[Pass] = []
    for number, run in enumerate(runs):
        lowest = _lowest_flips(run)
        if passes and passes[-1].kind == TABLE and lowest:
            passes[-1] = passes[-1]._replace(kind=ISING, members=lowest)
            run = [member for member in run if member not in lowest]
        # Passes of the same reach as the last one come first, to continue its sweep.
        local = not passes or passes[-1].is_local
        grouped = _grouped(run, tabled=number in tabled)
        passes += sorted(grouped, key=lambda step: step.is_local != local)
    return _sweeps(passes, 2 * frame.size)


def undoing(sweeps: list[Sweep]) -> list[Sweep]:
    """The way back through these sweeps, which undoes each pass on the state and its cotangent."""
    return [Sweep(sweep.chunk, sweep.passes[::-1]) for sweep in reversed(sweeps)]


def keeping(sweeps: list[Sweep], frame: Frame) -> tuple[list[Sweep], list[Sweep]]:
    """The ways there and back for one state, which is kept after each layer if that is possible.

    The members of an Ising layer commute, so all their slopes can be found at the layer's end.
    With the state kept there, only the cotangent needs to be undone, which saves a third of the
    way back. Other circuits, and those whose states would take much memory, keep nothing.
    """
    layers: list[list[Pass]] = []
    for step in (step for sweep in sweeps for step in sweep.passes):
        if step.kind == ISING or not layers:
            layers.append([])
        layers[-1].append(step)
    too_large = 16 * frame.size * (len(layers) + 1) > _SPARE_BYTES
    if too_large or not all(map(_is_ising_layer, layers)):
        return sweeps, undoing(sweeps)
    there: list[Pass] = []
    back: list[Pass] = []
    for before, layer in enumerate(layers, BUFFERS):
        passes = [step._replace(source=before + 1, target=before + 1) for step in layer]
        passes[0] = passes[0]._replace(source=before)
        there += passes
        *others, last = passes
        back[:0] = [
            *(_with_tasks(step, SLOPES) for step in others),
            _with_tasks(last, SLOPES | COTANGENT),
            *(_with_tasks(step, COTANGENT) for step in reversed(others)),
        ]
    return _sweeps(there, 2 * frame.size), _sweeps(back, 2 * frame.size)


def _is_ising_layer(passes: list[Pass]) -> bool:
    """Whether these passes are a table and then commuting groups with loops for each task."""
    pairs = itertools.combinations((member for step in passes for member in step.members), 2)
    return (
        passes[0].kind == ISING
        and all(
            step.kind == GROUP and VARIANTS[step.variant]._replace(tasks=SLOPES) in BACK_VARIANTS
            for step in passes[1:]
        )
        and all(a.commutes(b) for a, b in pairs)
    )


def _with_tasks(step: Pass, tasks: int) -> Pass:
    if step.kind == GROUP:
        variant = VARIANTS[step.variant]._replace(tasks=tasks)
        return step._replace(tasks=tasks, variant=BACK_VARIANTS.index(variant))
    return step._replace(tasks=tasks, table=step.table if tasks & COTANGENT else ())


def _commuting_runs(sequence: Iterable[Generator]) -> list[list[Generator]]:
    """Sort generators into runs within which all commute, each as early as it may act."""
    runs: list[list[Generator]] = []
    for generator in sequence:
        place, earliest = len(runs), max(0, len(runs) - _LOOK_BACK)
        while place > earliest and all(map(generator.commutes, runs[place - 1])):
            place -= 1
        if place == len(runs):
            runs.append([])
        runs[place].append(generator)
    return runs


def _lowest_flips(run: list[Generator]) -> tuple[Generator, ...]:
    """Plain flips of each of the four lowest qubits, if the run has them all."""
    plain = {
        basis_mask(member.flips): member
        for member in run
        if member.signs == MINUS | IMAGINARY and len(member.words) == 1
    }
    masks = [1 << qubit for qubit in range(QUBITS)]
    return tuple(plain[mask] for mask in masks) if plain.keys() >= set(masks) else ()


def _grouped(run: list[Generator], *, tabled: bool) -> Iterator[Pass]:
    """Passes that apply commuting generators. If `tabled`, the diagonal ones share a table."""
    if tabled:
        yield Pass(TABLE, (), table=tuple(member for member in run if member.is_diagonal))
        run = [member for member in run if not member.is_diagonal]
    plain: list[Generator] = []
    shuffling: list[Generator] = []
    # In this order the far-reaching members share groups, and so leave the other groups local.
    for member in sorted(run, key=lambda member: -member.flips):
        if member.exchange or member.condition or member.flips < LANES:
            yield _single(member)
        else:
            (shuffling if member.flips % LANES else plain).append(member)
    while plain or shuffling:
        # A group has room for one member that flips lanes, which stands last. Three members are
        # best, unless that would leave a later one without a partner.
        left = len(plain) + len(shuffling)
        size = 2 if left == 4 or 0 < len(shuffling) >= len(plain) else 3
        members = [(shuffling or plain).pop(0)]
        for candidate in list(plain):
            if len(members) < size and _group([candidate, *members]):
                members.insert(0, candidate)
                plain.remove(candidate)
        yield _group(members) or _single(members[0])


def _highest_bit(mask: int) -> int:
    return 1 << mask.bit_length() >> 1


def _single(member: Generator) -> Pass:
    gap = _highest_bit(member.flips // LANES * LANES)
    # Only whole vectors can be skipped, so the condition must be the same in all lanes.
    free = 0 if member.condition % LANES else member.condition & (ODD - 1) & ~gap & ~IMAGINARY
    forced = free & -free
    gaps = tuple(sorted(bit for bit in (gap, forced) if bit))
    return Pass(
        SINGLE, (member,), gaps, forced, variant_for(member.flips, exchange=member.exchange)
    )


def _group(members: list[Generator]) -> Pass | None:
    """The pass that applies these together, if there is a loop for them."""
    corners = [0]
    for member in members:
        corners += [corner ^ member.flips // LANES * LANES for corner in corners]
    pairs = itertools.combinations(members, 2)
    crossings = {(a.flips & b.signs).bit_count() % 2 == 1 for a, b in pairs}
    if len(set(corners)) < len(corners) or len(crossings) != 1:
        return None
    variant = Variant(len(members), crossings.pop(), members[-1].flips % WIDTH)
    if variant not in VARIANTS:
        return None
    # Any two corners differ in one of these bits, so each cube has one corner with none of them.
    gaps = tuple(sorted({_highest_bit(corner) for corner in corners[1:]}))
    return Pass(GROUP, tuple(members), gaps, variant=VARIANTS.index(variant))


def _sweeps(passes: list[Pass], length: int) -> list[Sweep]:
    sweeps: list[Sweep] = []
    has_table = False
    for step in passes:
        chunk = min(length, _CHUNK) if step.is_local else length
        # The slopes of a table are summed when its sweep ends, from a buffer that holds only one.
        if not sweeps or sweeps[-1].chunk != chunk or (has_table and step.table):
            sweeps.append(Sweep(chunk, []))
            has_table = False
        sweeps[-1].passes.append(step)
        has_table |= bool(step.table)
    return sweeps
