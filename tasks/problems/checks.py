"""Exact solutions that only check a result, and enter none of its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.clusters.cluster import Cluster
from nlce.exact.low_levels import low_levels, low_levels_memory
from nlce.exact.lowest import lanczos_memory, two_lowest_energies
from nlce.record import Record
from quantum.rings.wannier import magnon_purity
from tasks.problems.problem import Context, Problem, cluster_identity
from tasks.problems.torus import ring_memory


@dataclass(frozen=True)
class _Check(Problem):
    """An exact solution that depends on the cluster's Hamiltonian alone."""

    cluster: Cluster

    def identity(self) -> Any:
        return cluster_identity(self.cluster)

    @property
    def qubits(self) -> int:
        return self.cluster.qubits


class TwoLowestLevels(_Check):
    """Finds the `energies` of the ground level and the next one, over all symmetry sectors."""

    kind = "two lowest levels"

    def solve(self, context: Context) -> Record:
        if self.cluster.is_polarised:
            return Record({"energies": two_lowest_energies(self.cluster.hamiltonian)})
        energies = [level.energy - self.cluster.constant for level in low_levels(self.cluster)]
        return Record({"energies": np.array(energies[:2])})

    @property
    def memory(self) -> int:
        if not self.cluster.is_polarised:
            return low_levels_memory(self.cluster)
        hamiltonian = self.cluster.hamiltonian
        sites = self.cluster.sites
        return lanczos_memory(hamiltonian, sites - 1 if hamiltonian.keeps_parity else sites)


class MagnonPurity(_Check):
    """Finds the `purity` of a ring's exact band: how far each level is one magnon."""

    kind = "magnon purity"

    def solve(self, context: Context) -> Record:
        return Record({"purity": magnon_purity(self.cluster)})

    @property
    def memory(self) -> int:
        return ring_memory(self.cluster)
