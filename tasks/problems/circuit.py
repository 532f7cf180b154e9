"""The record of a cluster's trained circuit, and of the states that it makes."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.training.vqe import Vqe
from tasks.problems.problem import Context, Problem, cluster_identity


@dataclass(frozen=True)
class Training(Problem):
    """Trains one cluster's circuit by the variational quantum eigensolver (VQE), in simulation."""

    kind = "circuit"
    vqe: Vqe

    def identity(self) -> Any:
        """The Hamiltonian, the solver's settings, and whatever else shapes the circuit.

        That is the `rung`, which counts how often it was deepened; the symmetries, which tie angles
        together; the closing bonds of the periodic ansatz "phva"; and whether the training is
        anchored at the bare states.
        """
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
        return self.vqe.cluster.qubits

    def solve(self, context: Context) -> Record:
        parents = [
            parent.vqe.trained(record)
            for parent, record in context.warm
            if isinstance(parent, Training)
        ]
        return self.vqe.solve(parents, context.progress)

    @property
    def work(self) -> float:
        """Rough seconds: those of the optimiser, and those of the fermions or the state vectors."""
        sites, layers = self.vqe.cluster.qubits, self.vqe.layers
        if self.vqe.is_identity:
            return 1e-5 * 2.0**sites
        if self.vqe.is_free:
            return 2e-3 * sites * layers + 1e-5 * (sites * layers) ** 2
        return (1.2e-3 * sites + 3e-7 * 2.0**sites) * sites * layers

    @property
    def memory(self) -> int:
        """The bytes of the optimiser's curvature matrix, and of the simulator's state vectors."""
        cluster, layers = self.vqe.cluster, self.vqe.layers
        angles = len(cluster.hamiltonian.terms) * layers // len(cluster.symmetries)
        curvature = 32 * angles**2  # four matrices of doubles
        if self.vqe.is_free:
            return curvature + 200 * cluster.sites**2 * layers
        states = len(self.vqe.bare)
        full_vector: int = 16 * 2**cluster.qubits
        # Parity halves the vectors of the simulator, but the results are made from full ones.
        vector = (
            full_vector // 2
            if cluster.hamiltonian.keeps_parity and self.vqe.bare.have_parity
            else full_vector
        )
        circuit = vector * (layers + 8)
        in_simulator = vector * states * 7
        for_results = (vector + 2 * full_vector) * states + 4 * full_vector
        return curvature + circuit + max(in_simulator, for_results)
