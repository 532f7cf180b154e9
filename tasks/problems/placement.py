"""The record of where a trained subspace lies in the exact spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.exact.sectors import Orbits
from nlce.exact.spectrum import lowest_levels
from nlce.record import Record
from nlce.subspace import inner, orthonormal
from quantum.training.targets import StateTarget
from tasks.problems.circuit import Training
from tasks.problems.problem import Context, Problem


@dataclass(frozen=True)
class Placement(Problem):
    """Where a trained subspace sits in the exact spectrum: each low level's weight in it."""

    kind = "placement"
    training: Training

    def identity(self) -> Any:
        return self.training.key

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.training,)

    def solve(self, context: Context) -> Record:
        vqe = self.training.vqe
        trained, hamiltonian = vqe.trained(context.read(self.training)), vqe.cluster.hamiltonian
        target = StateTarget(vqe.circuit, hamiltonian)
        states = target.frame.decode(target.states(trained.ground, trained.angles))
        matrix = Orbits(hamiltonian.sites, []).sector((), None).matrix(hamiltonian)
        energies, vectors = lowest_levels(matrix, 3 * len(states))
        weights = np.linalg.norm(inner(vectors, orthonormal(states, [], 1e-7)), axis=1) ** 2
        return Record({"energies": energies, "weights": weights})
