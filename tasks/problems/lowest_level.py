"""The record of a cluster's ground energy over all symmetry sectors, which checks other results."""

from dataclasses import dataclass
from typing import Any

from nlce.clusters.cluster import Cluster
from nlce.exact.lowest import lanczos_memory, lowest_energy
from nlce.record import Record
from tasks.problems.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class LowestLevel(Problem):
    """Finds the exact ground `energy`, whether or not that state grows out of the reference."""

    kind = "lowest level"
    cluster: Cluster

    def identity(self) -> Any:
        return cluster_identity(self.cluster)

    @property
    def qubits(self) -> int:
        return self.cluster.sites

    def solve(self, context: Context) -> Record:
        return Record(facts={"energy": lowest_energy(self.cluster.hamiltonian)})

    @property
    def memory(self) -> int:
        return lanczos_memory(self.cluster.hamiltonian, self.cluster.sites)
