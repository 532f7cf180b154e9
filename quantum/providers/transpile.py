"""Transpiling probes: rewriting them in a device's native gates, on a patch of good qubits.

A Qiskit `Target` describes a device by its gates, the qubits that each acts on, and their errors.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector
from qiskit.transpiler import Target, generate_preset_pass_manager

from nlce.arrays import Reals
from nlce.models.pauli import Pauli
from quantum.measurement.experiment import Probe
from quantum.measurement.sheet import families_of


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
        if word.letters in ("XX", "YY", "ZZ"):  # some devices have these as one gate
            getattr(circuit, "r" + word.letters.lower())(-2 * angle, *word.sites)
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


def passes_for(target: Target, level: int = 2) -> Any:
    return generate_preset_pass_manager(optimization_level=level, target=target, seed_transpiler=0)


def templates(target: Target, probes: Sequence[Probe]) -> list[Template]:
    """Transpile each distinct sequence of words once, for a target of just the right size.

    Angles that differ among the probes of one sequence become parameters, and the rest are fixed.
    """
    families, passes, result = families_of(probes), passes_for(target), []
    for family in range(families.max() + 1):
        members = np.flatnonzero(families == family).tolist()
        words, fold = [word for word, _ in probes[members[0]].rotations], probes[members[0]].fold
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
        result.append(Template(_folded(circuit, fold, target), values))
    return result


def _folded(circuit: QuantumCircuit, fold: int, target: Target) -> QuantumCircuit:
    """Replace each two-qubit gate G by G·G†·G…, which is G again with `fold` times its noise."""
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.operation.name != "barrier":
            result.append(step)
            for _ in range(fold // 2 if step.operation.num_qubits == 2 else 0):
                result.append(step.operation.inverse(), step.qubits)
                result.append(step)
    if all(name in target for name in result.count_ops()):
        return result
    # The inverse is no gate of the device. It is rewritten without any pass that would cancel it.
    rewritten: QuantumCircuit = passes_for(target, level=0).translation.run(result)
    return rewritten


def placed(circuit: QuantumCircuit, patches: Sequence[Sequence[int]], width: int) -> QuantumCircuit:
    """A patch's circuit on each of these patches of a device, with their bits in turn."""
    bits = circuit.num_clbits
    wide = QuantumCircuit(
        QuantumRegister(width, "q"), ClassicalRegister(bits * len(patches), "meas")
    )
    for number, patch in enumerate(patches):
        wide.compose(circuit, patch, range(number * bits, (number + 1) * bits), inplace=True)
    wide.metadata = circuit.metadata | {"patches": [list(patch) for patch in patches]}
    return wide
