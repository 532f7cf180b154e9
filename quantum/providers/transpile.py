"""Transpiling probes: rewriting them in a device's native gates, on a patch of good qubits.

A Qiskit `Target` describes a device by its gates, the qubits that each acts on, and their errors.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, ParameterVector
from qiskit.transpiler import Target, generate_preset_pass_manager

from nlce.arrays import Reals
from nlce.models.pauli import Pauli
from quantum.measurement.experiment import Probe

# A coupling whose gate has a larger error than this is out of order.
_BROKEN = 0.5
# The instructions that a patch takes over from its device.
_KEPT = ("cz", "cx", "ecr", "rz", "sx", "x", "id", "measure", "delay")


def qiskit_circuit(qubits: int, rotations: Iterable[tuple[Pauli, Any]]) -> QuantumCircuit:
    """Write exp(i·angle·word) for each rotation in Qiskit's gates. An angle may be a parameter.

    Qiskit's rotations are exp(-i·φ·P/2), so φ = -2·angle. A longer word is turned into Z on each of
    its sites, and a ladder of CNOTs gathers their product on the last, which is then rotated.
    """
    circuit = QuantumCircuit(qubits)
    for word, angle in rotations:
        if len(word.sites) == 1:
            getattr(circuit, "r" + word.letters.lower())(-2 * angle, word.sites[0])
            continue
        to_z = QuantumCircuit(qubits)
        for site, letter in zip(word.sites, word.letters, strict=True):
            if letter != "Z":
                (to_z.h if letter == "X" else to_z.sx)(site)
        for control, target in zip(word.sites, word.sites[1:], strict=False):
            to_z.cx(control, target)
        circuit.compose(to_z, inplace=True)
        circuit.rz(-2 * angle, word.sites[-1])
        circuit.compose(to_z.inverse(), inplace=True)
    return circuit


@dataclass(frozen=True)
class Template:
    """One transpiled circuit for the probes that differ in angles only.

    values[probe] are its parameters. The circuit's metadata says where on the patch each qubit
    is read; it travels with the job, which may outlive this process and this calibration.
    """

    circuit: QuantumCircuit
    values: dict[int, Reals]

    @property
    def two_qubit_depth(self) -> int:
        """The longest chain of two-qubit gates that must act one after the other."""
        return int(self.circuit.depth(lambda step: step.operation.num_qubits == 2))


def _passes(target: Target) -> Any:
    return generate_preset_pass_manager(optimization_level=2, target=target, seed_transpiler=0)


def choose_patch(target: Target, qubits: int, probes: Sequence[Probe]) -> list[int]:
    """Choose connected device qubits, around those that Qiskit's error-aware layout picks.

    The patch grows from the first of them, one neighbour at a time. Working couplings go first,
    then qubits that were picked, and then the smallest error.
    """
    # Most probes are the trained circuit and little else; the shortest is the one to fit.
    entangling = [
        probe for probe in probes if any(len(word.sites) > 1 for word, _ in probe.rotations)
    ]
    shortest = min(entangling or probes, key=lambda probe: len(probe.rotations))
    rotations = [(word, Parameter(f"p{n}")) for n, (word, _) in enumerate(shortest.rotations)]
    circuit = qiskit_circuit(qubits, rotations)
    circuit.measure_all()
    picked = _passes(target).run(circuit).layout.initial_index_layout(filter_ancillas=True)
    errors: dict[int, dict[int, float]] = defaultdict(dict)
    for name in {"cz", "cx", "ecr"} & set(target.operation_names):
        for (a, b), properties in target[name].items():
            errors[a][b] = errors[b][a] = getattr(properties, "error", None) or 0.0
    patch = picked[:1]
    while len(patch) < qubits:
        candidates = [
            (error > _BROKEN, neighbour not in picked, error, neighbour)
            for qubit in patch
            for neighbour, error in errors[qubit].items()
            if neighbour not in patch
        ]
        patch.append(min(candidates)[-1])
    return sorted(patch)


def cut_out(target: Target, patch: Sequence[int]) -> Target:
    """The gates and calibration of some qubits, renumbered from 0."""
    calibration = target.qubit_properties and [target.qubit_properties[qubit] for qubit in patch]
    small = Target(num_qubits=len(patch), dt=target.dt, qubit_properties=calibration)
    for constraint in ("granularity", "min_length", "pulse_alignment", "acquire_alignment"):
        setattr(small, constraint, getattr(target, constraint))
    for name in (name for name in _KEPT if name in target):
        inside = {
            tuple(map(patch.index, qubits)): properties
            for qubits, properties in target[name].items()
            if set(qubits) <= set(patch)
        }
        if inside:
            small.add_instruction(target.operation_from_name(name), inside)
    return small


def templates(target: Target, probes: Sequence[Probe]) -> list[Template]:
    """Transpile each distinct sequence of words once, for a target of just the right size.

    Angles that differ among the probes of one sequence become parameters, and the rest are fixed.
    """
    families = defaultdict(list)
    for number, probe in enumerate(probes):
        families[tuple(word for word, _ in probe.rotations), probe.fold].append(number)
    passes, result = _passes(target), []
    for (words, fold), members in families.items():
        angles = np.array([[angle for _, angle in probes[n].rotations] for n in members])
        varying = np.flatnonzero(np.ptp(angles, axis=0))
        turns = angles[0].tolist()
        for position, parameter in zip(varying, ParameterVector("p", len(varying)), strict=True):
            turns[position] = parameter
        circuit = qiskit_circuit(target.num_qubits, zip(words, turns, strict=True))
        circuit.measure_all()
        circuit = passes.run(circuit)
        places = np.zeros(target.num_qubits, int)
        for step in circuit.get_instructions("measure"):
            places[circuit.find_bit(step.clbits[0]).index] = circuit.find_bit(step.qubits[0]).index
        used = varying[[parameter.index for parameter in circuit.parameters]]
        values = dict(zip(members, angles[:, used], strict=True))
        circuit.metadata = {"places": places.tolist()}
        result.append(Template(_folded(circuit, fold), values))
    return result


def _folded(circuit: QuantumCircuit, fold: int) -> QuantumCircuit:
    """Repeat each two-qubit gate `fold` times, which multiplies its noise.

    All such gates that devices offer are their own inverse, so an odd number of them acts as one.
    """
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.operation.name != "barrier":
            for _ in range(fold if step.operation.num_qubits == 2 else 1):
                result.append(step)
    return result


def placed(circuit: QuantumCircuit, qubits: Sequence[int], width: int) -> QuantumCircuit:
    """A patch's circuit on the given qubits of a device."""
    wide = QuantumCircuit(
        QuantumRegister(width, "q"), ClassicalRegister(circuit.num_clbits, "meas")
    )
    wide.metadata = circuit.metadata
    return wide.compose(circuit, qubits=qubits)
