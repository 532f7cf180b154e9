"""Measuring the matrices of a ring's circuit, and its energy for training."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.isometry import Permutation
from quantum.measurement.experiment import Experiment, Matrices, groups
from quantum.measurement.inserted import Inserted
from quantum.measurement.interference import mean
from quantum.rings.preparation import Preparation
from quantum.simulators.insertions import Insertion
from quantum.training.costs import Cost


@dataclass(frozen=True)
class RingSubject:
    """A ring's trained circuit, with the states ψa that its `insertions` make.

    The other fields are those of `Inserted`.
    """

    preparation: Preparation
    angles: Reals
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool = False

    @cached_property
    def _inserted(self) -> Inserted:
        ring, sectors = self.preparation, (0,) * len(self.insertions)
        circuit = ring.rotations, ring.circuit, ring.hamiltonian
        return Inserted(*circuit, self.insertions, self.shifts, sectors, self.orthonormal)

    def experiment(self, *, zne: bool) -> Experiment:
        return self._inserted.experiment(self.angles, zne=zne)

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
                "energy",
                mean(experiment, self._inserted.steps(angles, []), groups(operator)),
                [(point,)],
            )
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        """The energies as [copy, point], from the matrices of `cost_experiment`."""
        result: Reals = matrices["energy"].real
        return result

    def simulated_cost(self) -> Cost:
        return self.preparation.cost()
