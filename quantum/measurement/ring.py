"""Measuring the matrices between the states that one ring circuit makes with inserted operators."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Rotation
from quantum.measurement.experiment import Experiment, Matrices, Product, groups
from quantum.measurement.interference import by_ancilla, hadamard_test, mean
from quantum.rings.preparation import Insertion, Preparation
from quantum.training.costs import Cost


@dataclass(frozen=True)
class RingSubject:
    """A ring's trained circuit, with the states ψa that its `insertions` make.

    `shifts` say how each translation permutes those states, so that equal elements are measured
    once. `orthonormal` says that their overlaps are known, and need no circuits.
    """

    preparation: Preparation
    angles: Reals
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool = False

    def _steps(self, angles: Reals, extra: list[tuple[int, list[Rotation]]]) -> list[Rotation]:
        """The start and the circuit as rotations, with those of `extra` before their layers."""
        steps, circuit = list(self.preparation.rotations), self.preparation.circuit
        for layer in range(circuit.layers + 1):
            steps += [rotation for at, rotations in extra if at == layer for rotation in rotations]
            steps += circuit.part(layer, layer + 1).rotations(angles)
        return steps

    def experiment(self, *, zne: bool) -> Experiment:
        """The circuits for "hamiltonian", ⟨ψa|H|ψb⟩, and for "norm", ⟨ψa|ψb⟩ less the identity.

        A word P is inserted as exp(iπ/2·P) = i·P. Off the diagonal a Hadamard test inserts the
        bra's word where the ancilla is 0 and the ket's where it is 1, so the circuit's other gates
        need no control. `zne` adds the circuits for zero-noise extrapolation.
        """
        size, operator = len(self.insertions), self.preparation.hamiltonian
        shapes = dict.fromkeys(("hamiltonian", "norm"), (size, size))
        experiment = Experiment(operator.sites + (size > 1), dict(shapes), zne=zne)
        settings, ancilla, turn = groups(operator), operator.sites, math.pi / 2
        # The norm comes from the ancilla alone, averaged over the circuits that measure H.
        identity = [(basis, (Product(1 / len(settings), ()),)) for basis, _ in settings]
        pairs = itertools.combinations_with_replacement(enumerate(self.insertions), 2)
        for (a, bra), (b, ket) in pairs:
            if experiment.has("hamiltonian", (a, b)):
                continue
            places = [(shift[a], shift[b]) for shift in self.shifts]
            if a == b:
                inserted = [(bra.word, turn)] if bra.word.sites else []
                steps = self._steps(self.angles, [(bra.layer, inserted)])
                experiment.element("hamiltonian", mean(experiment, steps, settings), places)
                continue
            controlled = [
                (bra.layer, by_ancilla(bra.word, ancilla, turn, 0.0)),
                (ket.layer, by_ancilla(ket.word, ancilla, 0.0, turn)),
            ]
            steps = self._steps(self.angles, controlled)
            form = hadamard_test(experiment, steps, settings)
            experiment.element("hamiltonian", form, places, hermitian=True)
            if not self.orthonormal:
                form = hadamard_test(experiment, steps, identity)
                experiment.element("norm", form, places, hermitian=True)
        return experiment

    def effect(self, matrices: Matrices) -> Array:
        """All elements of both matrices, scaled to their typical effect on a level."""
        # A level feels an error in the norm times its energy.
        norm = self.preparation.hamiltonian.norm_bound / 2 * matrices["norm"]
        return np.append(matrices["hamiltonian"], norm) / math.sqrt(len(self.insertions))

    def part(self, matrices: Matrices) -> Array:
        return self.effect(matrices)

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        """The circuits that measure the energy at each set of angles in `points`."""
        operator = self.preparation.hamiltonian
        experiment = Experiment(operator.sites, {"energy": (len(points),)}, zne=zne)
        for point, angles in enumerate(points):
            experiment.element(
                "energy", mean(experiment, self._steps(angles, []), groups(operator)), [(point,)]
            )
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        """The energies as [copy, point], from the matrices of `cost_experiment`."""
        result: Reals = matrices["energy"].real
        return result

    def simulated_cost(self) -> Cost:
        return self.preparation.cost()
