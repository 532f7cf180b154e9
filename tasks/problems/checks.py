"""Exact solutions that only check a result, and enter none of its values."""

from dataclasses import dataclass
from typing import Any

from nlce.clusters.cluster import Cluster
from nlce.exact.lowest import two_lowest_energies
from nlce.record import Record
from quantum.rings.wannier import magnon_purity
from tasks.problems.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class _Check(Problem):
    cluster: Cluster

    def identity(self) -> Any:
        return cluster_identity(self.cluster)

    @property
    def qubits(self) -> int:
        return self.cluster.sites


class TwoLowestLevels(_Check):
    """The ground level and the next one, over all symmetry sectors."""

    kind = "two lowest levels"

    def solve(self, context: Context) -> Record:
        return Record({"energies": two_lowest_energies(self.cluster.hamiltonian)})

    @property
    def memory(self) -> int:
        hamiltonian = self.cluster.hamiltonian
        per_state = 300 if hamiltonian.is_real else 550
        return per_state << (self.cluster.sites - hamiltonian.keeps_parity)


class MagnonPurity(_Check):
    """How much of a single magnon the level at each momentum of a ring's exact band is."""

    kind = "magnon purity"

    def solve(self, context: Context) -> Record:
        return Record({"purity": magnon_purity(self.cluster)})

    @property
    def memory(self) -> int:
        return 16 * (60 + 10 * self.cluster.sites) << self.cluster.sites
