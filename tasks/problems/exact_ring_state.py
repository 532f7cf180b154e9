"""The record of the exact state at which a ring's circuit aims."""

from dataclasses import dataclass, replace
from typing import Any

from nlce.record import Record
from quantum.rings.preparation import Preparation
from quantum.rings.wannier import bell_energy, ideal_state, lowest_state
from tasks.problems.problem import Context, Problem
from tasks.problems.torus import torus_identity, vector_bytes


@dataclass(frozen=True)
class ExactRingState(Problem):
    """What a `RingState` would be with a perfect circuit."""

    kind = "exact ring state"
    preparation: Preparation

    def identity(self) -> Any:
        return torus_identity(self.preparation.cluster), self.preparation.start

    @property
    def qubits(self) -> int:
        return self.preparation.cluster.sites

    def solve(self, context: Context) -> Record:
        if self.preparation.start != "bell":
            return ideal_state(self.preparation, None, lowest_state)
        record = ideal_state(replace(self.preparation, start="flip"), None, lowest_state)
        return record | Record(facts={"energy": bell_energy(record.arrays["band"])})

    @property
    def memory(self) -> int:
        return vector_bytes(self.preparation.cluster, 60 + 10 * self.preparation.cluster.sites)
