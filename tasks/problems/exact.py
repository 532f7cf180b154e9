"""The record of a cluster's exact ground state and band."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nlce.clusters.cluster import Cluster
from nlce.exact import fermions
from nlce.exact.solver import exact_memory, solve_exactly
from nlce.models.bare_states import BareStates
from nlce.models.spins import dimension
from nlce.record import Record, solution_record
from tasks.problems.problem import Context, Problem, cluster_identity

_FEW_QUBITS = 10


@dataclass(frozen=True)
class Exact(Problem):
    """Solves a cluster exactly, for the levels that grow out of these bare states."""

    kind = "exact"
    cluster: Cluster
    bare: BareStates

    def identity(self) -> Any:
        return cluster_identity(self.cluster), self.bare.identity()

    @property
    def qubits(self) -> int:
        return self.cluster.qubits

    def solve(self, context: Context) -> Record:
        return solution_record(solve_exactly(self.cluster, self.bare))

    @cached_property
    def work(self) -> float:
        if fermions.is_free(self.cluster):
            return 1e-3 + 2e-6 * self.qubits**2
        return 1e-3 + 1e-5 * dimension(self.cluster.spins)

    @cached_property
    def memory(self) -> int:
        if self.qubits <= _FEW_QUBITS:  # the estimate would take longer than the solution
            return 2**22
        return exact_memory(self.cluster, self.bare)
