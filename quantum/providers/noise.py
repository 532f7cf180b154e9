"""A device's noise by its calibration: of gates, of qubits that wait, and of the readout."""

import math
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from nlce.arrays import Reals

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class Step(NamedTuple):
    """One instruction on its qubits, with the seconds that each has waited since its last."""

    operation: Any
    qubits: tuple[int, ...]
    waits: tuple[float, ...]


def calibrated(target: Target, name: str, qubits: tuple[int, ...], what: str) -> float:
    """The `error` or the `duration` of an instruction, or 0 if the device does not tell."""
    by_qubits = target[name] if name in target else {}  # noqa: SIM401, since a Target has no get
    return getattr(by_qubits.get(qubits, by_qubits.get(None)), what, None) or 0.0


def timed(circuit: QuantumCircuit, target: Target) -> tuple[list[Step], float]:
    """The circuit's steps and its duration, if each runs as late as it can, as on IBM's devices.

    All qubits are read at the end. A delay is no step of its own, but adds to the next one's wait.
    """
    until_end, steps = [0.0] * circuit.num_qubits, []
    # For each qubit: its next step's list of waits, its place there, and that step's start.
    following: dict[int, tuple[list[float], int, float]] = {}
    for instruction in reversed(circuit.data):
        operation = instruction.operation
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        end = max(until_end[qubit] for qubit in qubits)
        if operation.name == "delay":
            until_end[qubits[0]] += operation.duration * _SECONDS.get(operation.unit, target.dt)
            continue
        start = end + calibrated(target, operation.name, qubits, "duration") * (
            operation.name != "measure"
        )
        waits = [0.0] * len(qubits)
        for place, qubit in enumerate(qubits):
            until_end[qubit] = start
            if operation.name != "barrier":
                if qubit in following:
                    next_waits, next_place, next_start = following[qubit]
                    next_waits[next_place] = end - next_start
                following[qubit] = waits, place, start
        steps.append((instruction.operation, qubits, waits))
    reading = max(
        (calibrated(target, "measure", (qubit,), "duration") for qubit in following), default=0.0
    )
    return [
        Step(operation, qubits, tuple(waits)) for operation, qubits, waits in reversed(steps)
    ], max(until_end) + reading


def lifetimes(target: Target, qubit: int) -> tuple[float, float]:
    """A qubit's T1 and T2, which are infinite where the device does not tell."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def with_idle_noise(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The circuit with the relaxation of every qubit that waits written in, for Aer to simulate."""
    result = circuit.copy_empty_like()
    instructions = (
        instruction for instruction in circuit.data if instruction.operation.name != "delay"
    )
    for instruction, (_, qubits, waits) in zip(
        instructions, timed(circuit, target)[0], strict=True
    ):
        for qubit, wait in zip(qubits, waits, strict=True):
            if wait > 1e-12 and math.isfinite(min(lifetimes(target, qubit))):
                result.append(thermal_relaxation_error(*lifetimes(target, qubit), wait), [qubit])
        result.append(instruction)
    return result


def noise_model(target: Target) -> NoiseModel:
    """The errors of gates and readout, for Aer."""
    noise = NoiseModel(basis_gates=list(target.operation_names))
    for qubits, error in basic_device_readout_errors(target=target):
        noise.add_readout_error(error, qubits)
    for name, qubits, error in basic_device_gate_errors(target=target):
        noise.add_quantum_error(error, name, qubits)
    return noise


def misreading(target: Target, qubit: int) -> float:
    """The chance that a qubit is read wrongly."""
    return calibrated(target, "measure", (qubit,), "error")


def forecast_contrasts(circuit: QuantumCircuit, target: Target) -> Reals:
    """About what is left of a mean value on each qubit of the patch, by the gates' calibration.

    A gate of error e on n qubits damps every Pauli word on them by e·2ⁿ/(2ⁿ - 1). A wait damps one
    of the three letters at the rate 1/T1, and two at 1/T2.
    """
    losses = np.zeros(circuit.num_qubits)
    for operation, qubits, waits in timed(circuit, target)[0]:
        for qubit, wait in zip(qubits, waits, strict=True):
            t1, t2 = lifetimes(target, qubit)
            losses[qubit] += wait * (1 / t1 + 2 / t2) / 3
            if operation.name != "measure":
                losses[qubit] += calibrated(target, operation.name, qubits, "error") / (
                    1 - 0.5 ** len(qubits)
                )
    return np.exp(-losses)
