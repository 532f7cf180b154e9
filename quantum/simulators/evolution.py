"""The compiled evolution of one state through a circuit, and the way back that gives the gradient.

The gradient comes from the adjoint method. The evolved state and its cotangent, the derivative of
the cost by the state, are taken back through the gates together. At each gate, their product with
its generator in between is the slope of the cost along that gate's turn. Where the
state was kept after each layer on the way there, the cotangent goes back alone.
"""

from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANES, aligned, borrowed, inlined, kernel, load, splat, store
from quantum.circuit import Circuit
from quantum.simulators import diagonals
from quantum.simulators.blocks import overlap, pack, unpack
from quantum.simulators.frame import Frame
from quantum.simulators.generators import MINUS, ODD, Generator, basis_mask
from quantum.simulators.groups import COTANGENT, SLOPES, STATE, apply_group, undo_group
from quantum.simulators.ising import QUBITS, apply_ising, ising_slopes, undo_ising
from quantum.simulators.operator import Operator
from quantum.simulators.planner import (
    BUFFERS,
    GROUP,
    ISING,
    TABLE,
    Pass,
    Sweep,
    keeping,
    plan,
    undoing,
)
from quantum.simulators.singles import apply_single, undo_single
from quantum.simulators.unrolled import WIDTH
from quantum.simulators.weights import fill_weights, new_weights

# A cosine is never below 1e-19 in floating point, and a pass leaves out four at most. A state that
# is rescaled when their product falls below this cannot overflow, nor can a product of two states.
_SMALLEST_SCALE = 1e-50


# A sweep applies passes `first` to `stop` - 1. `table` is the number of its table, or -1.
_SWEEP = np.dtype([(name, int) for name in ("chunk", "first", "stop", "table")])
# A pass applies `size` members from number `member` on. The other fields come from its `Pass`.
_PASS = np.dtype(
    [(name, int) for name in ("kind", "member", "size", "variant", "forced", "outer", "inner")]
    + [(name, int) for name in ("source", "target", "tasks")]
)


class _Route(NamedTuple):
    """The sweeps and passes of one way through the circuit, as arrays for compiled code."""

    sweeps: Array
    passes: Array


class _Tables(NamedTuple):
    """One factor of every table, a row for each, in the layout that `diagonals.py` describes."""

    phases: Reals
    starts: Integers
    masks: Integers


class _Program(NamedTuple):
    """The generators and their present turns, as the arrays that compiled code can read.

    The members are the generators outside tables; each has a row (flips, signs, condition) in
    `members`, and in `cosines` the factor that its pass leaves out. Each table is the product of a
    `fine` and a `coarse` factor, as `ising.py` describes. Outside Ising passes the fine one is all.
    """

    members: Integers
    cosines: Reals
    weights: Reals
    fine: _Tables
    coarse: _Tables


class Evolution:
    """Applies one circuit to the states of one frame. Threads may share it between `set_turns`."""

    def __init__(self, circuit: Circuit, frame: Frame) -> None:
        self._gate_count = len(circuit.gates)
        sweeps = plan(circuit, frame)
        passes = [step for sweep in sweeps for step in sweep.passes]
        members = [member for step in passes for member in step.members]
        grouped = [step.kind in (GROUP, ISING) for step in passes for _ in step.members]
        tables = [step.table for step in passes if step.table]
        self._there, self._back, self._keeping_there, self._keeping_back = (
            _route(way, members, tables)
            for way in (sweeps, undoing(sweeps), *keeping(sweeps, frame))
        )
        # The buffers in which a round trip has the state before and after the circuit.
        steps = self._keeping_there.passes
        self._ends = (steps["source"][0], steps["target"][-1]) if len(steps) else (0, 0)
        self.buffer_count = max(BUFFERS, int(self._ends[1]) + 1)
        tabled, fine, coarse = _factors([step for step in passes if step.table], frame)
        self._gates = np.array([member.gate for member in members + tabled], dtype=int)
        # A table's masks carry no constant sign, so that goes into the rate. With MINUS, a diagonal
        # generator multiplies by +i where the rest of its mask gives +1.
        rates = [member.rate for member in members]
        rates += [1.0 if member.signs & MINUS else -1.0 for member in tabled]
        self._rates = np.array(rates, dtype=float)
        # A vector that is its own partner meets each pair of entries twice.
        self._shares = np.array([0.5 if m.flips < WIDTH else 1.0 for m in members + tabled])
        self._grouped = np.array(grouped, dtype=bool)
        self._exchange_gates = np.array([m.gate for m in members if m.exchange], dtype=int)
        self._phase = 1.0 + 0.0j
        self._program = _Program(
            np.array([(m.flips, m.signs, m.condition) for m in members], dtype=int).reshape(-1, 3),
            np.ones(len(members)),
            new_weights(members),
            fine,
            coarse,
        )

    def set_turns(self, turns: Reals) -> None:
        """Prepare for gate g to be exp(i·turns[g]·word)."""
        program, count = self._program, len(self._grouped)
        scaled = self._rates * turns[self._gates]
        cos, sin = np.cos(scaled), np.sin(scaled)
        np.copyto(program.cosines, cos[:count], where=self._grouped)
        fill_weights(program.weights, self._grouped, cos, sin)
        if len(program.fine.phases):
            for factor in (program.fine, program.coarse):
                diagonals.fill_tables(*factor, cos[count:], sin[count:])
        # An exchange gate is exp(iθ)·exp(-4iθΠ), and its pass applies only the second factor.
        self._phase = np.exp(1j * turns[self._exchange_gates].sum())

    def forward(self, start: Array, odd: int, result: Array, buffers: Reals) -> None:
        """Write the evolved state into `result`."""
        pack(start, buffers[0])
        scales = _forward(self._there, self._program, buffers, MINUS | ODD * int(odd))
        unpack(buffers[0], result, scales[0] * self._phase)

    def backward(self, evolved: Array, odd: int, cotangent: Array, buffers: Reals) -> Reals:
        """2·Re⟨cotangent|∂ state⟩ for each gate. Of fused gates, the first takes the whole sum."""
        product = overlap(cotangent, evolved) if len(self._exchange_gates) else 0j
        pack(evolved, buffers[0])
        pack(cotangent, buffers[1])
        return self._slopes(self._back, buffers, np.ones(1), odd, product)

    def round_trip(
        self, start: Array, odd: int, operator: Operator, buffers: Reals
    ) -> tuple[float, Reals]:
        """⟨state|H|state⟩ for the evolved state, and its slope for each gate, as in `backward`."""
        first, last = self._ends
        state, image = buffers[0].view(complex), buffers[1].view(complex)
        pack(start, buffers[first])
        scales = _forward(self._keeping_there, self._program, buffers, MINUS | ODD * int(odd))
        unpack(buffers[last], state, scales[last] * self._phase)
        operator.apply(state, odd, image)
        energy = overlap(image, state)
        if last == 0:  # no packed state was kept
            pack(state, buffers[0])
        pack(image, buffers[1])
        return energy.real, self._slopes(self._keeping_back, buffers, scales, odd, energy)

    def _slopes(
        self, route: _Route, buffers: Reals, scales: Reals, odd: int, product: complex
    ) -> Reals:
        """Go back along a route from the packed buffers. `product` is ⟨cotangent|state⟩."""
        slopes, gradient = np.zeros(len(self._gates)), np.zeros(self._gate_count)
        gradient[self._exchange_gates] = -product.imag  # the slope of their factor exp(iθ)
        _backward(route, self._program, buffers, scales, MINUS | ODD * int(odd), slopes)
        gradient[self._gates] += self._rates * self._shares * slopes
        return 2 * gradient


def _route(
    sweeps: list[Sweep], members: list[Generator], tables: list[tuple[Generator, ...]]
) -> _Route:
    member_numbers = {member.gate: number for number, member in enumerate(members)}
    table_numbers = {table[0].gate: number for number, table in enumerate(tables)}
    sweep_rows, pass_rows = [], []
    for chunk, passes in sweeps:
        for step in passes:
            member = member_numbers[step.members[0].gate] if step.members else 0
            loop = step.variant, step.forced, *step.loop_bits(chunk)
            row = step.kind, member, len(step.members), *loop, step.source, step.target, step.tasks
            pass_rows.append(row)
        table = next((table_numbers[step.table[0].gate] for step in passes if step.table), -1)
        sweep_rows.append((chunk, len(pass_rows) - len(passes), len(pass_rows), table))
    return _Route(np.array(sweep_rows, dtype=_SWEEP), np.array(pass_rows, dtype=_PASS))


def _factors(passes: list[Pass], frame: Frame) -> tuple[list[Generator], _Tables, _Tables]:
    """The members of these passes' tables in one list, and room for the two factors of each."""
    fine, coarse, reach = [], [], 0
    for step in passes:
        masks = {member: basis_mask(member.signs) for member in step.table}
        lowest = (1 << QUBITS if step.kind == ISING else frame.size) - 1
        fine.append(
            {member: mask for member, mask in masks.items() if mask & lowest or step.kind == TABLE}
        )
        coarse.append(
            {member: mask >> QUBITS for member, mask in masks.items() if member not in fine[-1]}
        )
        reach = max([reach, lowest, *fine[-1].values()])
    ordered: list[tuple[Generator, int]] = []
    layouts = []
    for tables, size in ((fine, 1 << reach.bit_length()), (coarse, frame.size >> QUBITS)):
        levels = np.arange(diagonals.level_of(max(size, LANES) - 1) + 2)
        starts = np.zeros((len(tables), len(levels)), dtype=int)
        for row, table in zip(starts, tables, strict=True):
            present = sorted(map(diagonals.level_of, table.values()))
            row[:] = len(ordered) + np.searchsorted(present, levels)
            ordered += sorted(table.items(), key=lambda item: item[1])
        layouts.append((aligned(len(tables), 2 * max(size, LANES)), starts))
    all_masks = np.array([mask for _, mask in ordered], dtype=int)
    return (
        [member for member, _ in ordered],
        _Tables(*layouts[0], all_masks),
        _Tables(*layouts[1], all_masks),
    )


@inlined
def _table(program: _Program, number: int) -> tuple[Reals, int, Reals]:
    """A table as the Ising loops take it."""
    fine, coarse = borrowed(program.fine.phases), borrowed(program.coarse.phases)
    return fine[number], fine.shape[1], coarse[number]


@inlined
def _clear(work: Reals, count: int) -> None:
    for at in range(0, count, LANES):
        store(work, at, splat(0.0))


@inlined
def _walk(step: Any, first: int, outside: int) -> tuple[int, ...]:
    """Where a pass stops in a chunk: the first index, and the bits to count through or fill in.

    `outside` holds the bits of x that are not part of the array's index.
    """
    return first, step.outer, step.inner, step.forced, outside


@inlined
def _rescale(state: Reals, first: int, chunk: int, scale: float) -> None:
    for at in range(first, first + chunk, LANES):
        store(state, at, splat(scale) * load(state, at))


@kernel
def _forward(route: _Route, program: _Program, buffers: Reals, outside: int) -> Reals:
    """Evolve the state, and return the factor that each buffer lacks, a product of cosines."""
    members, cosines, weights, fine, _ = program
    passes, tables, buffers = borrowed(route.passes), borrowed(fine.phases), borrowed(buffers)
    scale, scales = 1.0, np.empty(len(buffers))
    for buffer in range(len(buffers)):
        scales[buffer] = 1.0
    for sweep in route.sweeps:
        # All chunks go through the same factors, so they end the sweep at the same scale.
        chunk, scale_before = sweep.chunk, scale
        for first in range(0, buffers.shape[1], chunk):
            scale = scale_before
            for step in passes[sweep.first : sweep.stop]:
                walk, number, state = _walk(step, first, outside), step.member, buffers[step.target]
                if step.kind == TABLE:
                    diagonals.apply_table(state, tables[sweep.table], first, chunk)
                elif step.kind == ISING:
                    table, source = _table(program, sweep.table), buffers[step.source]
                    apply_ising(source, state, table, weights, number, first, chunk)
                elif step.kind == GROUP:
                    apply_group(state, state, weights, members, state, step.variant, number, walk)
                else:
                    apply_single(state, state, weights, members, state, step.variant, number, walk)
                for row in range(number, number + step.size):
                    scale *= cosines[row]
                if abs(scale) < _SMALLEST_SCALE:
                    _rescale(state, first, chunk, scale)
                    scale = 1.0
                scales[step.target] = scale
    return scales


@kernel
def _backward(
    route: _Route, program: _Program, buffers: Reals, scales: Reals, outside: int, slopes: Reals
) -> None:
    """Undo the circuit, and add up the slopes, first of the members, then of the tables.

    A kept state lacks its factor in `scales`. One that is undone lacks the same as the cotangent.
    """
    members, cosines, weights, fine, coarse = program
    passes, tables, buffers = borrowed(route.passes), borrowed(fine.phases), borrowed(buffers)
    cotangent, middle = buffers[1], buffers.shape[1] // 2
    # These take the slopes of the fine and of the coarse phases, one number for each.
    work = buffers[2, :middle], buffers[2, middle:]
    # A pass leaves each of its members' slopes here, spread over the lanes of a vector.
    found = np.empty((QUBITS, WIDTH))
    scale, table_weight, has_coarse = 1.0, 1.0, False
    for sweep in route.sweeps:
        chunk, scale_before = sweep.chunk, scale
        for first in range(0, len(cotangent), chunk):
            scale = scale_before
            for step in passes[sweep.first : sweep.stop]:
                walk, number, state = _walk(step, first, outside), step.member, buffers[step.target]
                if step.kind == TABLE:
                    diagonals.undo_table(
                        state, cotangent, tables[sweep.table], first, chunk, work[0]
                    )
                elif step.kind == ISING:
                    table, source = _table(program, sweep.table), buffers[step.source]
                    if step.tasks & SLOPES:
                        ising_slopes(state, cotangent, found, first, chunk)
                    if step.tasks & STATE:
                        undo_ising(state, table, weights, number, first, chunk)
                    if step.tasks & COTANGENT:
                        if first == 0:
                            _clear(work[0], tables.shape[1] // 2)
                            _clear(work[1], LANES)  # a small state fills less than one vector
                        undo_ising(cotangent, table, weights, number, first, chunk, source, work)
                elif step.kind == GROUP:
                    undo_group(
                        state, cotangent, weights, members, found, step.variant, number, walk
                    )
                else:
                    undo_single(
                        state, cotangent, weights, members, found, step.variant, number, walk
                    )
                is_kept = not step.tasks & STATE
                if step.tasks & SLOPES:
                    weight = scale * (scales[step.target] if is_kept else scale)
                    for row in range(step.size):
                        for lane in range(WIDTH):
                            slopes[number + row] += weight * found[row, lane]
                if not step.tasks & COTANGENT:
                    continue
                for row in range(number, number + step.size):
                    scale *= cosines[row]
                if step.kind in (TABLE, ISING):
                    table_weight = scale * (scales[step.source] if is_kept else scale)
                    has_coarse = step.kind == ISING
                if abs(scale) < _SMALLEST_SCALE:
                    if not is_kept:
                        _rescale(state, first, chunk, scale)
                    _rescale(cotangent, first, chunk, scale)
                    scale = 1.0
        if sweep.table >= 0:
            table_slopes = slopes[len(members) :]
            diagonals.sum_slopes(
                work[0], fine.starts[sweep.table], fine.masks, table_weight, table_slopes
            )
            if has_coarse:
                layout = coarse.starts[sweep.table], coarse.masks
                diagonals.sum_slopes(work[1], *layout, table_weight, table_slopes)
