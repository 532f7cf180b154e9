"""The record of the exact state at which a ring's circuit aims."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.rings.preparation import Preparation
from quantum.rings.wannier import exact_state
from tasks.problems.problem import Context, Problem
from tasks.problems.torus import ring_memory, torus_identity


@dataclass(frozen=True)
class ExactRingState(Problem):
    """Finds what a `RingState` would be with a perfect circuit, by exact diagonalisation."""

    kind = "exact ring state"
    preparation: Preparation

    def identity(self) -> Any:
        return torus_identity(self.preparation.cluster), self.preparation.start

    @property
    def qubits(self) -> int:
        return self.preparation.cluster.sites

    def solve(self, context: Context) -> Record:
        return exact_state(self.preparation)

    @property
    def memory(self) -> int:
        return ring_memory(self.preparation.cluster)
