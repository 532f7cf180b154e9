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
    """The matrices between a circuit's states with insertions. `shifts` permute those states."""

    preparation: Preparation
    angles: Reals
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool = False

    def _steps(self, angles: Reals, extra: list[tuple[int, list[Rotation]]]) -> list[Rotation]:
        steps, circuit = list(self.preparation.rotations), self.preparation.circuit
        for layer in range(circuit.layers + 1):
            steps += [rotation for at, rotations in extra if at == layer for rotation in rotations]
            steps += circuit.part(layer, layer + 1).rotations(angles)
        return steps

    def experiment(self, *, zne: bool) -> Experiment:
        size, operator = len(self.insertions), self.preparation.hamiltonian
        shapes = dict.fromkeys(("hamiltonian", "norm"), (size, size))
        experiment = Experiment(operator.sites + (size > 1), dict(shapes), zne=zne)
        settings, half = groups(operator), math.pi / 2
        for (a, bra), (b, ket) in itertools.combinations_with_replacement(
            enumerate(self.insertions), 2
        ):
            if experiment.has("hamiltonian", (a, b)):
                continue
            places = [(shift[a], shift[b]) for shift in self.shifts]
            if a == b:
                steps = self._steps(
                    self.angles, [(bra.layer, [(bra.word, half)] * bool(bra.word.sites))]
                )
                experiment.element("hamiltonian", mean(experiment, steps, settings), places)
                continue
            # A quarter turn inserts i·word.
            controlled = [
                (at.layer, by_ancilla(at.word, operator.sites, *turns))
                for at, turns in ((bra, (half, 0.0)), (ket, (0.0, half)))
            ]
            steps = self._steps(self.angles, controlled)
            experiment.element(
                "hamiltonian", hadamard_test(experiment, steps, settings), places, hermitian=True
            )
            if not self.orthonormal:
                alone = [(basis, (Product(1 / len(settings), ()),)) for basis, _ in settings]
                experiment.element(
                    "norm", hadamard_test(experiment, steps, alone), places, hermitian=True
                )
        return experiment

    def effect(self, matrices: Matrices) -> Array:
        # A level feels an error in the norm times its energy.
        norm = self.preparation.hamiltonian.norm_bound / 2 * matrices["norm"]
        return np.append(matrices["hamiltonian"], norm) / math.sqrt(len(self.insertions))

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        operator = self.preparation.hamiltonian
        experiment = Experiment(operator.sites, {"energy": (len(points),)}, zne=zne)
        for n, angles in enumerate(points):
            experiment.element(
                "energy", mean(experiment, self._steps(angles, []), groups(operator)), [(n,)]
            )
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        result: Reals = matrices["energy"].real
        return result

    def simulated_cost(self) -> Cost:
        return self.preparation.cost()
