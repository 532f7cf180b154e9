"""Measuring the matrices between the states that one circuit makes with inserted operators."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, Rotation
from quantum.circuit import Circuit
from quantum.measurement.experiment import Experiment, Product, groups
from quantum.measurement.interference import by_ancilla, hadamard_test, mean
from quantum.simulators.insertions import Insertion


@dataclass(frozen=True)
class Inserted:
    """The states ψa that a `circuit` makes of its `start`, each with one of the `insertions`.

    `shifts` say how each symmetry permutes those states, so that equal elements are measured once.
    States of different `sectors` have no elements. `orthonormal` says that the overlaps are known,
    and need no circuits.
    """

    start: tuple[Rotation, ...]
    circuit: Circuit
    hamiltonian: Hamiltonian
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    sectors: tuple[Hashable, ...]
    orthonormal: bool = False

    def steps(self, angles: Reals, extra: list[tuple[int, list[Rotation]]]) -> list[Rotation]:
        """The start and the circuit as rotations, with those of `extra` before their layers."""
        steps, circuit = list(self.start), self.circuit
        for layer in range(circuit.layers + 1):
            steps += [rotation for at, rotations in extra if at == layer for rotation in rotations]
            steps += circuit.part(layer, layer + 1).rotations(angles)
        return steps

    def experiment(self, angles: Reals, *, zne: bool) -> Experiment:
        """The circuits for "hamiltonian", ⟨ψa|H|ψb⟩, and for "norm", ⟨ψa|ψb⟩ less the identity.

        A word P is inserted as exp(iπ/2·P) = i·P. Off the diagonal a Hadamard test inserts the
        bra's word where the ancilla is 0 and the ket's where it is 1, so the circuit's other gates
        need no control. `zne` adds the circuits for zero-noise extrapolation.
        """
        size, operator = len(self.insertions), self.hamiltonian
        shapes = dict.fromkeys(("hamiltonian", "norm"), (size, size))
        experiment = Experiment(operator.sites + (size > 1), dict(shapes), zne=zne)
        settings, ancilla, turn = groups(operator), operator.sites, math.pi / 2
        # The norm comes from the ancilla alone, averaged over the circuits that measure H.
        identity = [(basis, (Product(1 / len(settings), ()),)) for basis, _ in settings]
        pairs = itertools.combinations_with_replacement(enumerate(self.insertions), 2)
        for (a, bra), (b, ket) in pairs:
            if experiment.has("hamiltonian", (a, b)) or self.sectors[a] != self.sectors[b]:
                continue
            places = [(shift[a], shift[b]) for shift in self.shifts]
            if a == b:
                inserted = [(bra.word, turn)] if bra.word.sites else []
                steps = self.steps(angles, [(bra.layer, inserted)])
                experiment.element("hamiltonian", mean(experiment, steps, settings), places)
                continue
            controlled = [
                (bra.layer, by_ancilla(bra.word, ancilla, turn, 0.0)),
                (ket.layer, by_ancilla(ket.word, ancilla, 0.0, turn)),
            ]
            steps = self.steps(angles, controlled)
            form = hadamard_test(experiment, steps, settings)
            experiment.element("hamiltonian", form, places, hermitian=True)
            if not self.orthonormal:
                form = hadamard_test(experiment, steps, identity)
                experiment.element("norm", form, places, hermitian=True)
        return experiment


def norm_noise(norm: Array) -> float:
    """How far the copies in a stack of norms typically lie from the measured one."""
    return float(np.median(np.linalg.norm(norm[1:] - norm[0], 2, axis=(1, 2))))
