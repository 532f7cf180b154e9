"""The records of a cluster's poles, which give its Green's function at every frequency."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nlce.exact.response import exact_response, response_memory
from nlce.models.spins import dimension
from nlce.record import Record, response_record, solution_record
from quantum.training.response import ClusterTangent
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class ExactResponse(Exact):
    """Finds a cluster's exact ground state, and its poles by the block Lanczos method."""

    kind = "exact response"

    def identity(self) -> Any:
        return cluster_identity(self.cluster), self.cluster.model.reference.triplets

    def solve(self, context: Context) -> Record:
        return solution_record(exact_response(self.cluster))

    @cached_property
    def work(self) -> float:
        return 3e-3 + 2e-5 * dimension(self.cluster.spins)

    @cached_property
    def memory(self) -> int:
        return response_memory(self.cluster)


@dataclass(frozen=True)
class TangentResponse(Problem):
    """Finds a cluster's poles in the tangent space of its trained ground-state circuit."""

    kind = "tangent response"
    tangent: ClusterTangent

    @cached_property
    def training(self) -> Training:
        return Training(self.tangent.vqe)

    def identity(self) -> Any:
        return self.training.key, self.tangent.identity()

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.training,)

    def solve(self, context: Context) -> Record:
        angles = context.read(self.training).arrays["angles"]
        return response_record(self.tangent.response(angles, context.progress.cores))

    @cached_property
    def _states(self) -> int:
        """The inserted states of the largest sector."""
        return max(map(len, self.tangent.sectors))

    @property
    def work(self) -> float:
        return 1e-2 + 2e-9 * self._states**2 * (2.0**self.qubits + self._states)

    @property
    def memory(self) -> int:
        """The bytes of the inserted states or of the Lanczos blocks, and of their matrices."""
        vectors = max(3 * self._states, 20 * self.qubits, 130)
        return 16 * (vectors * (1 << self.qubits) + 5 * self._states**2)
