"""The work of Wannier and tangent-space campaigns."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from nlce.exact.spectrum import Spectrum, Torus
from nlce.geometry.cluster import Cluster
from nlce.record import Record
from quantum.rings.errors import refined_state
from quantum.rings.preparation import Preparation
from quantum.rings.tangent import Tangent, joined
from quantum.rings.wannier import bell_energy, ideal_state, lowest_state, wannier_state
from quantum.settings import SolverSettings
from tasks.problem import Context, Problem, cluster_identity

_LOCALISED = ("flip", "wall")


def _identity(cluster: Cluster) -> Any:
    lattice = cluster.model.lattice
    return cluster_identity(cluster), cluster.cells, lattice.translations, lattice.basis


def _vectors(cluster: Cluster, count: float) -> int:
    return int(16 * 2**cluster.sites * count)


@dataclass(frozen=True)
class RingState(Problem):
    """One trained state; if it is a localised particle, with its band."""

    kind = "ring state"
    preparation: Preparation
    settings: SolverSettings
    restart: int = 0

    def identity(self) -> Any:
        preparation = self.preparation
        training = self.settings.model_dump(
            include={"seed", "optimiser", "max_iterations", "restarts"}
        )
        circuit = _identity(preparation.cluster), preparation.start, preparation.layers
        # Options are left out at their defaults, so that stored states keep their keys.
        options = {"flips": preparation.flips, "keeps_sz": preparation.keeps_sz}
        return *circuit, training, self.restart, *(item for item in options.items() if item[1])

    @property
    def qubits(self) -> int:
        return self.preparation.cluster.sites

    def solve(self, context: Context) -> Record:
        record = self.preparation.train(self.settings, self.restart, context.progress)
        if self.preparation.start in _LOCALISED:
            record |= wannier_state(self.preparation, record.arrays["angles"])
        return record

    @property
    def work(self) -> float:
        return 3e-7 * 2.0**self.preparation.cluster.sites * self.preparation.layers**2

    @property
    def memory(self) -> int:
        cluster, circuit = self.preparation.cluster, self.preparation.circuit
        translates = 8 * cluster.sites * (self.preparation.start in _LOCALISED)
        curvature = 32 * circuit.size**2 * (self.preparation.start == "product")
        return curvature + _vectors(cluster, self.preparation.layers + 12 + translates)


@dataclass(frozen=True)
class RefinedRingState(Problem):
    """A trained state after some Lanczos steps. What they change estimates the solver's error."""

    kind = "refined ring state"
    state: RingState

    def identity(self) -> Any:
        return self.state.key

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.state,)

    def solve(self, context: Context) -> Record:
        angles = context.read(self.state).arrays["angles"]
        return ideal_state(self.state.preparation, angles, refined_state)

    @property
    def memory(self) -> int:
        cluster = self.state.preparation.cluster
        return _vectors(cluster, 60 + 10 * cluster.sites)


@dataclass(frozen=True)
class ExactRingState(Problem):
    """What a `RingState` would be with a perfect circuit."""

    kind = "exact ring state"
    preparation: Preparation

    def identity(self) -> Any:
        return _identity(self.preparation.cluster), self.preparation.start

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
        return _vectors(self.preparation.cluster, 60 + 10 * self.preparation.cluster.sites)


def _spectrum_memory(cluster: Cluster, levels: int) -> int:
    return _vectors(
        cluster, 3 * levels * len(Torus(cluster).parities) * math.prod(cluster.cells) + 60
    )


def spectrum_record(spectrum: Spectrum, variances: Any) -> Record:
    arrays = asdict(spectrum)
    return Record(arrays | {"variance": variances[spectrum.source]})


def spectrum_from(record: Record) -> Spectrum:
    return Spectrum(**{part.name: record.arrays[part.name] for part in fields(Spectrum)})


@dataclass(frozen=True)
class ExactSpectrum(Problem):
    kind = "exact spectrum"
    cluster: Cluster
    levels: int

    def identity(self) -> Any:
        return _identity(self.cluster), self.levels

    @property
    def qubits(self) -> int:
        return self.cluster.sites

    def solve(self, context: Context) -> Record:
        spectrum = Torus(self.cluster).exact(self.levels)
        return spectrum_record(spectrum, np.zeros(len(spectrum.energies)))

    @property
    def work(self) -> float:
        return 2e-4 * 2.0**self.cluster.sites

    @property
    def memory(self) -> int:
        return _spectrum_memory(self.cluster, self.levels)


@dataclass(frozen=True)
class TangentSpectrum(Problem):
    """The levels of tangent spaces, each around the circuit of its own trained state."""

    kind = "tangent spectrum"
    parts: tuple[tuple[RingState, Tangent], ...]
    levels: int

    def identity(self) -> Any:
        parts = [(state.key, t.support, t.every_layer, t.parity) for state, t in self.parts]
        return parts, self.levels

    @property
    def needs(self) -> tuple[Problem, ...]:
        return tuple(state for state, _ in self.parts)

    def solve(self, context: Context) -> Record:
        found = []
        for state, tangent in self.parts:
            angles = context.read(state).arrays["angles"]
            found.append(tangent.levels(angles, self.levels, context.progress.cores))
            context.say(f"{len(found)} of {len(self.parts)} tangent spaces are solved")
        levels = joined(found)
        spectrum = self.parts[0][1].torus.labelled(levels.energies, levels.states)
        return spectrum_record(spectrum, levels.variances)

    @property
    def work(self) -> float:
        return (
            1e-4 * 2.0 ** self.parts[0][0].preparation.cluster.sites * self.parts[0][1].support ** 2
        )

    @property
    def memory(self) -> int:
        tangent = self.parts[0][1]
        cluster, count = tangent.preparation.cluster, len(tangent.insertions(reduced=True))
        spans = _vectors(cluster, 0.8 * count + 130) + 64 * count**2
        return spans + _spectrum_memory(cluster, self.levels)
