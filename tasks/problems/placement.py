"""The record of where a trained subspace lies in the exact spectrum."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.training.placement import placement
from tasks.problems.circuit import Training
from tasks.problems.problem import Context, Problem


@dataclass(frozen=True)
class Placement(Problem):
    """Finds a cluster's exact low `energies`, and each level's weight in a trained subspace."""

    kind = "placement"
    training: Training

    def identity(self) -> Any:
        return self.training.key

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.training,)

    def solve(self, context: Context) -> Record:
        vqe = self.training.vqe
        energies, weights = placement(vqe.trained(context.read(self.training)), vqe.bare)
        return Record({"energies": energies, "weights": weights})
