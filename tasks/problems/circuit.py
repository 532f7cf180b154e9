"""The record of a cluster's trained circuit, and of the states that it makes."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.training.vqe import Vqe
from tasks.problems.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class Training(Problem):
    kind = "circuit"
    vqe: Vqe

    def identity(self) -> Any:
        cluster, settings = self.vqe.cluster, self.vqe.settings.identity()
        shape: list[Any] = [self.vqe.rung]
        if "layers" in settings:  # "N" and 4 are the same circuit on four sites
            settings["layers"] = self.vqe.layers
            shape.append(cluster.symmetries)
        if settings["ansatz"] == "phva":
            shape.append([word for word, _ in cluster.closed().hamiltonian.terms])
        if self.vqe.anchored:
            shape.append("anchored")
        return cluster_identity(cluster), settings, shape

    @property
    def qubits(self) -> int:
        return self.vqe.cluster.sites

    def solve(self, context: Context) -> Record:
        parents = [p.vqe.trained(record) for p, record in context.warm if isinstance(p, Training)]
        return self.vqe.solve(parents, context.progress)

    @property
    def work(self) -> float:
        sites, layers = self.vqe.cluster.sites, self.vqe.layers
        if self.vqe.is_identity:
            return 1e-5 * 2.0**sites
        if self.vqe.is_free:
            return 1e-5 * (sites * layers) ** 2
        return 3e-7 * 2.0**sites * sites * layers

    @property
    def memory(self) -> int:
        cluster, layers = self.vqe.cluster, self.vqe.layers
        curvature = 32 * (len(cluster.hamiltonian.terms) * layers // len(cluster.symmetries)) ** 2
        if self.vqe.is_free:
            return curvature + 200 * cluster.sites**2 * layers
        states = len(self.vqe.bare)
        full: int = 16 * 2**cluster.sites
        own = full // 2 if cluster.hamiltonian.keeps_parity else full
        return (
            curvature
            + own * (layers + 8)
            + max(own * states * 7, (own + 2 * full) * states + 4 * full)
        )
