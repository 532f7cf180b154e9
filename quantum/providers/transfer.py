"""The exact distribution of a noisy circuit's outcomes, for many rows of parameters at once.

Aer takes the rows one by one, which for twenty patches side by side would take hours. Here a state
is its 4^N mean values of Pauli words, and a gate with its noise is a real matrix on those (its
Pauli transfer matrix). The noise is that of Aer's model. Gates on one qubit are gathered into the
next gate on two, so the state is touched seldom.
"""

from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import PTM, Operator
from qiskit.transpiler import Target

from nlce.arrays import Reals
from quantum.providers.noise import Step, calibrated, lifetimes, misreading, timed

# Beyond this many qubits the states of all rows outgrow the cache, and Aer is as fast.
MOST_QUBITS = 8


class Prepared:
    """A circuit's rows of parameters, with the noiseless matrices that all patches share.

    Rows that agree in a gate's angles share its matrix: matrices[n] holds the distinct ones of step
    n, and which of them each row has.
    """

    def __init__(self, circuit: QuantumCircuit, values: Reals) -> None:
        self.circuit, self.rows, self.matrices = circuit, len(values), []
        columns = dict(zip(circuit.parameters, values.T, strict=True))
        for instruction in circuit.data:
            gate = instruction.operation
            if gate.name in ("measure", "delay"):
                continue
            angles = np.array(
                [_angles(angle, columns, len(values)) for angle in gate.params]
            ).reshape(len(gate.params), len(values))
            distinct, which = (
                np.unique(angles.T, axis=0, return_inverse=True)
                if gate.params
                else (np.zeros((1, 0)), None)
            )
            matrices = np.array(
                [_transfer(gate.base_class, tuple(row)) for row in distinct.tolist()]
            )
            self.matrices.append((matrices, which if len(matrices) > 1 else None))


def _angles(angle: Any, columns: dict[Any, Reals], rows: int) -> Reals:
    """One parameter of a gate in every row. It may be any function of the circuit's parameters."""
    if not isinstance(angle, ParameterExpression) or not angle.parameters:
        return np.full(rows, float(angle))
    used = list(angle.parameters)
    distinct, which = np.unique(
        [columns[parameter] for parameter in used], axis=1, return_inverse=True
    )
    values = [float(angle.bind(dict(zip(used, row, strict=True)))) for row in distinct.T.tolist()]
    return np.array(values)[which]


@lru_cache(maxsize=10_000)
def _transfer(kind: Any, angles: tuple[float, ...]) -> Reals:
    result: Reals = PTM(Operator(kind(*angles))).data.real
    return result


class NoisyPatch:
    """The simulator of one patch, whose `target` is numbered from 0."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._error = cache(self._gate_error)

    def probabilities(self, prepared: Prepared) -> Reals:
        """The chance of each outcome, as [row, outcome]. Bit b is the circuit's classical bit b."""
        circuit, rows = prepared.circuit, prepared.rows
        size, matrices = circuit.num_qubits, iter(prepared.matrices)
        # The axes of the state are the row, and then the qubits in `order`. Each counts I, X, Y, Z.
        order, zero = list(range(size)), np.array([1.0, 0, 0, 1])
        state = np.tile(reduce(np.kron, [zero] * size), (rows, 1))
        pending = [np.eye(4)] * size
        block = np.eye(16)
        pair: tuple[int, ...] = ()

        def apply_block() -> None:
            """Move the block's qubits to the front, the second first as in Qiskit, and apply it."""
            nonlocal state, order
            wanted = [*pair[::-1], *(qubit for qubit in order if qubit not in pair)]
            tensor = state.reshape(rows, *[4] * size).transpose(
                0, *(1 + order.index(qubit) for qubit in wanted)
            )
            state, order = block @ tensor.reshape(rows, 16, -1), wanted

        for step in timed(circuit, self._target)[0]:
            for qubit, wait in zip(step.qubits, step.waits, strict=True):
                if wait:
                    pending[qubit] = self._relaxation(qubit, wait) @ pending[qubit]
            if step.operation.name == "measure":
                continue
            gate = self._with_error(step, *next(matrices))
            if len(step.qubits) == 1:
                pending[step.qubits[0]] = gate @ pending[step.qubits[0]]
                continue
            if step.qubits != pair:
                if pair:
                    apply_block()
                block, pair = np.eye(16), step.qubits
            first, second = (pending[qubit] for qubit in pair)
            both = second[..., :, None, :, None] * first[..., None, :, None, :]
            block = gate @ both.reshape(*both.shape[:-4], 16, 16) @ block
            pending[pair[0]] = pending[pair[1]] = np.eye(4)
        if pair:
            apply_block()
        # Each qubit in turn becomes the chances of reading 0 and 1, and moves to the back.
        for qubit in order:
            contrast = 1 - 2 * misreading(self._target, qubit)
            reading = np.array([[1, 0, 0, contrast], [1, 0, 0, -contrast]]) / 2 @ pending[qubit]
            state = (reading @ state.reshape(rows, 4, -1)).transpose(0, 2, 1)
        places = circuit.metadata["places"]
        by_bit = state.reshape(rows, *[2] * size).transpose(
            0, *(1 + order.index(place) for place in places[::-1])
        )
        chances = np.maximum(by_bit.reshape(rows, -1), 0)
        result: Reals = chances / chances.sum(axis=1, keepdims=True)
        return result

    def _with_error(self, step: Step, matrices: Reals, which: Any) -> Reals:
        matrices = self._error(step.operation.name, step.qubits) @ matrices
        result: Reals = matrices[0] if which is None else matrices[which]
        return result

    def _gate_error(self, name: str, qubits: tuple[int, ...]) -> Reals:
        """Relaxation while the gate lasts, after enough depolarising to reach its calibrated error.

        In d dimensions a channel's fidelity is (trace/d + 1)/(d + 1), with the trace of its
        transfer matrix. Depolarising scales every word but the identity by one factor.
        """
        duration, error = (
            calibrated(self._target, name, qubits, of) for of in ("duration", "error")
        )
        matrix: Any = np.eye(1)
        for qubit in qubits:
            matrix = np.kron(self._relaxation(qubit, duration), matrix)
        d = 2 ** len(qubits)
        wanted_trace = d * ((d + 1) * (1 - error) - 1)
        factor = np.clip((wanted_trace - 1) / (np.trace(matrix) - 1), -1 / (d**2 - 1), 1)
        result: Reals = matrix * np.r_[1, np.full(d**2 - 1, factor)]
        return result

    def _relaxation(self, qubit: int, seconds: float) -> Reals:
        """X and Y decay with T2, and Z relaxes towards +1 with T1."""
        t1, t2 = lifetimes(self._target, qubit)
        along, across = np.exp(-seconds / t1), np.exp(-seconds / t2)
        matrix = np.diag([1.0, across, across, along])
        matrix[3, 0] = 1 - along
        return matrix
