"""Solving one cluster, exactly or with a circuit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlce import fermions
from nlce.exact.krylov import lowest_energy
from nlce.exact.sectors import Orbits
from nlce.exact.solver import exact_memory, solve_exactly
from nlce.exact.spectrum import lowest_levels
from nlce.geometry.cluster import Cluster
from nlce.record import Record, solution_record
from nlce.subspace import inner, orthonormal
from quantum.training.targets import StateTarget
from quantum.training.vqe import Vqe
from tasks.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class Exact(Problem):
    kind = "exact"
    cluster: Cluster
    excited: bool

    def identity(self) -> Any:
        return cluster_identity(self.cluster), self.excited

    @property
    def qubits(self) -> int:
        return self.cluster.sites

    def solve(self, context: Context) -> Record:
        return solution_record(solve_exactly(self.cluster, excited=self.excited))

    @property
    def work(self) -> float:
        return (
            0.01 if fermions.is_free(self.cluster.hamiltonian) else 1e-5 * 2.0**self.cluster.sites
        )

    @property
    def memory(self) -> int:
        return exact_memory(self.cluster, excited=self.excited)


@dataclass(frozen=True)
class LowestLevel(Problem):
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
        return (300 if self.cluster.hamiltonian.is_real else 550) << self.cluster.sites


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
            shape.append([word for word, _ in replace(cluster, periodic=True).hamiltonian.terms])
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
        states = cluster.sites + 1 if self.vqe.settings.excited else 1
        full: int = 16 * 2**cluster.sites
        own = full // 2 if cluster.hamiltonian.keeps_parity else full
        return (
            curvature
            + own * (layers + 8)
            + max(own * states * 7, (own + 2 * full) * states + 4 * full)
        )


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
