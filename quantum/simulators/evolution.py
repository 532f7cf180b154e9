"""The compiled evolution of one state through a circuit, and the way back that gives the gradient.

The gradient comes from the adjoint method. The evolved state and its cotangent, the derivative of
the cost by the state, are taken back through the gates together. At each gate, their product with
its generator in between is the slope of the cost along that gate's turn.
"""

from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import LANES, aligned, inlined, kernel, load, splat, store
from quantum.circuit import Circuit
from quantum.simulators import diagonals
from quantum.simulators.blocks import BLOCK, overlap, pack, unpack
from quantum.simulators.frame import Frame
from quantum.simulators.generators import MINUS, ODD, Generator, basis_mask
from quantum.simulators.groups import apply_group, undo_group
from quantum.simulators.ising import QUBITS, apply_ising, undo_ising
from quantum.simulators.plan import GROUP, ISING, TABLE, Pass, plan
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
)


class _Program(NamedTuple):
    """A plan and its present turns, as the arrays that compiled code can read.

    The members are the generators outside tables; each has a row (flips, signs, condition) in
    `members`, and in `cosines` the factor that its pass leaves out.
    `diagonals.py` describes the last three fields.
    """

    sweeps: Array
    passes: Array
    members: Integers
    cosines: Reals
    weights: Reals
    tables: Reals
    table_starts: Integers
    table_masks: Integers


class Evolution:
    """Applies one circuit to the states of one frame. Threads may share it between `set_turns`."""

    def __init__(self, circuit: Circuit, frame: Frame) -> None:
        self._gate_count = len(circuit.gates)
        members: list[Generator] = []
        tables: list[tuple[Generator, ...]] = []
        sweep_rows, pass_rows, grouped = [], [], []
        for sweep in plan(circuit, frame):
            table = -1
            for step in sweep.passes:
                pass_rows.append(_pass_row(step, len(members), sweep.chunk))
                members += step.members
                grouped += [step.kind in (GROUP, ISING)] * len(step.members)
                if step.table:
                    table = len(tables)
                    tables.append(step.table)
            stop = len(pass_rows)
            sweep_rows.append((sweep.chunk, stop - len(sweep.passes), stop, table))
        tabled, starts = _by_level(tables, frame)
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
            np.array(sweep_rows, dtype=_SWEEP),
            np.array(pass_rows, dtype=_PASS),
            np.array([(m.flips, m.signs, m.condition) for m in members], dtype=int).reshape(-1, 3),
            np.ones(len(members)),
            new_weights(members),
            aligned(len(tables), 2 * frame.size),
            starts,
            np.array([basis_mask(member.signs) for member in tabled], dtype=int),
        )

    def set_turns(self, turns: Reals) -> None:
        """Prepare for gate g to be exp(i·turns[g]·word)."""
        program, count = self._program, len(self._grouped)
        scaled = self._rates * turns[self._gates]
        cos, sin = np.cos(scaled), np.sin(scaled)
        np.copyto(program.cosines, cos[:count], where=self._grouped)
        fill_weights(program.weights, self._grouped, cos, sin)
        if len(program.tables):
            layout = program.table_starts, program.table_masks
            diagonals.fill_tables(program.tables, *layout, cos[count:], sin[count:])
        # An exchange gate is exp(iθ)·exp(-4iθΠ), and its pass applies only the second factor.
        self._phase = np.exp(1j * turns[self._exchange_gates].sum())

    def forward(self, start: Array, odd: int, result: Array, buffers: Reals) -> None:
        """Write the evolved state into `result`, which may be the first of the three `buffers`."""
        pack(start, buffers[0])
        scale = _forward(self._program, buffers[0], MINUS | ODD * int(odd))
        unpack(buffers[0], result, scale * self._phase)

    def backward(self, evolved: Array, odd: int, cotangent: Array, buffers: Reals) -> Reals:
        """2·Re⟨cotangent|∂ state⟩ for each gate. Of fused gates, the first takes the whole sum.

        The state and the cotangent may themselves be the first and the second of the `buffers`.
        """
        slopes, gradient = np.zeros(len(self._gates)), np.zeros(self._gate_count)
        if len(self._exchange_gates):  # the slope of their factor exp(iθ)
            gradient[self._exchange_gates] = -overlap(cotangent, evolved).imag
        pack(evolved, buffers[0])
        pack(cotangent, buffers[1])
        outside = MINUS | ODD * int(odd)
        _backward(self._program, buffers[0], buffers[1], buffers[2], outside, slopes)
        gradient[self._gates] += self._rates * self._shares * slopes
        return 2 * gradient


def _pass_row(step: Pass, member: int, chunk: int) -> tuple[int, ...]:
    return step.kind, member, len(step.members), step.variant, step.forced, *step.loop_bits(chunk)


def _by_level(
    tables: list[tuple[Generator, ...]], frame: Frame
) -> tuple[list[Generator], Integers]:
    """The members of all tables in one list, and where each level of each table starts in it."""

    def level(member: Generator) -> int:
        return diagonals.level_of(basis_mask(member.signs))

    levels = diagonals.level_of(frame.size - 1) + 1
    starts = np.zeros((len(tables), levels + 1), dtype=int)
    ordered: list[Generator] = []
    for row, table in zip(starts, tables, strict=True):
        row[:] = len(ordered) + np.searchsorted(sorted(map(level, table)), np.arange(levels + 1))
        ordered += sorted(table, key=level)
    return ordered, starts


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
def _forward(program: _Program, state: Reals, outside: int) -> float:
    """Evolve the state up to a factor, the product of the cosines left out, and return that."""
    sweeps, passes, members, cosines, weights, tables, _, _ = program
    scale = 1.0
    for sweep in sweeps:
        # All chunks go through the same factors, so they end the sweep at the same scale.
        chunk, scale_before = sweep.chunk, scale
        for first in range(0, len(state), chunk):
            scale = scale_before
            for step in passes[sweep.first : sweep.stop]:
                walk, number = _walk(step, first, outside), step.member
                if step.kind == TABLE:
                    diagonals.apply_table(state, tables[sweep.table], first, chunk)
                elif step.kind == ISING:
                    apply_ising(
                        state, tables[sweep.table], weights, number, first, chunk // (2 * BLOCK)
                    )
                elif step.kind == GROUP:
                    apply_group(state, state, weights, members, state, step.variant, number, walk)
                else:
                    apply_single(state, state, weights, members, state, step.variant, number, walk)
                for row in range(number, number + step.size):
                    scale *= cosines[row]
                if abs(scale) < _SMALLEST_SCALE:
                    _rescale(state, first, chunk, scale)
                    scale = 1.0
    return scale


@kernel
def _backward(
    program: _Program, state: Reals, cotangent: Reals, work: Reals, outside: int, slopes: Reals
) -> None:
    """Undo the circuit on both, and add up the slopes, first of the members, then of the tables."""
    sweeps, passes, members, cosines, weights, tables, table_starts, table_masks = program
    # A pass leaves each of its members' slopes here, spread over the lanes of a vector.
    found = np.empty((QUBITS, WIDTH))
    scale = table_scale = 1.0
    for sweep in sweeps[::-1]:
        chunk, scale_before = sweep.chunk, scale
        for first in range(0, len(state), chunk):
            scale = scale_before
            for step in passes[sweep.first : sweep.stop][::-1]:
                walk, number = _walk(step, first, outside), step.member
                if step.kind == TABLE:
                    diagonals.undo_table(state, cotangent, tables[sweep.table], first, chunk, work)
                elif step.kind == ISING:
                    count = chunk // (2 * BLOCK)
                    undo_ising(
                        state,
                        cotangent,
                        tables[sweep.table],
                        weights,
                        work,
                        found,
                        number,
                        first,
                        count,
                    )
                elif step.kind == GROUP:
                    undo_group(
                        state, cotangent, weights, members, found, step.variant, number, walk
                    )
                else:
                    undo_single(
                        state, cotangent, weights, members, found, step.variant, number, walk
                    )
                # The state and the cotangent each lacked the factor `scale` when the pass began.
                weight = scale * scale
                for row in range(step.size):
                    scale *= cosines[number + row]
                    for lane in range(WIDTH):
                        slopes[number + row] += weight * found[row, lane]
                if step.kind in (TABLE, ISING):
                    table_scale = scale
                if abs(scale) < _SMALLEST_SCALE:
                    _rescale(state, first, chunk, scale)
                    _rescale(cotangent, first, chunk, scale)
                    scale = 1.0
        if sweep.table >= 0:
            layout = table_starts[sweep.table], table_masks
            diagonals.sum_slopes(work, *layout, table_scale * table_scale, slopes[len(members) :])
