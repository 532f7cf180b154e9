"""The record of one trained state on a ring or torus."""

from dataclasses import dataclass
from typing import Any

from nlce.models.ring_starts import LOCALISED
from nlce.record import Record
from quantum.rings.preparation import Preparation
from quantum.rings.wannier import wannier_state
from quantum.settings import SolverSettings
from tasks.problems.problem import Context, Problem
from tasks.problems.torus import torus_identity, vector_bytes


@dataclass(frozen=True)
class RingState(Problem):
    """Trains one state on a ring or torus. `restart` numbers the tries from other first angles.

    If the start is a localised particle, the result is a Wannier state, an equal superposition of
    all momenta of a band. The record then holds that band too.
    """

    kind = "ring state"
    preparation: Preparation
    settings: SolverSettings
    restart: int = 0

    def identity(self) -> Any:
        preparation = self.preparation
        training = self.settings.model_dump(
            include={"seed", "optimiser", "max_iterations", "restarts"}
        )
        circuit = torus_identity(preparation.cluster), preparation.start, preparation.layers
        # Options are left out at their defaults, so that stored states keep their keys.
        options = {"flips": preparation.flips, "keeps_sz": preparation.keeps_sz}
        chosen = [(name, value) for name, value in options.items() if value]
        return *circuit, training, self.restart, *chosen

    @property
    def qubits(self) -> int:
        return self.preparation.cluster.sites

    def solve(self, context: Context) -> Record:
        record = self.preparation.train(self.settings, self.restart, context.progress)
        if self.preparation.start in LOCALISED:
            record |= wannier_state(self.preparation, record.arrays["angles"])
        return record

    @property
    def work(self) -> float:
        return 3e-7 * 2.0**self.preparation.cluster.sites * self.preparation.layers**2

    @property
    def memory(self) -> int:
        """The bytes of the state vectors, with a localised state's shifted copies, and of
        curvature.
        """
        cluster, circuit = self.preparation.cluster, self.preparation.circuit
        translates = 8 * cluster.sites * (self.preparation.start in LOCALISED)
        curvature = 32 * circuit.size**2 * (self.preparation.start == "product")
        return curvature + vector_bytes(cluster, self.preparation.layers + 12 + translates)
