"""The work of Wannier and tangent-space campaigns."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nlce.exact.spectrum import Spectrum, Torus
from nlce.geometry.cluster import Cluster
from nlce.record import Record
from quantum.circuit import prepared
from quantum.rings.preparation import Preparation
from quantum.rings.tangent import Tangent, joined
from quantum.rings.wannier import exact_wannier_state, lowest_state, wannier_state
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
        own = self.preparation
        training = self.settings.model_dump(
            include={"seed", "optimiser", "max_iterations", "restarts"}
        )
        return _identity(own.cluster), own.start, own.layers, training, self.restart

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
        own = self.preparation
        return _vectors(
            own.cluster, own.layers + 12 + 8 * own.cluster.sites * (own.start in _LOCALISED)
        )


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
        own = self.preparation
        if own.start not in (*_LOCALISED, "bell"):
            energy = lowest_state(own, prepared(own.cluster.sites, own.rotations))[0]
            return Record(facts={"energy": energy, "residual": 0.0})
        record = exact_wannier_state(replace(own, start="wall" if own.start == "wall" else "flip"))
        band = record.arrays["band"]
        weights = 1 + (own.start == "bell") * np.cos(2 * np.pi * np.arange(len(band)) / len(band))
        facts = {"energy": float(np.mean(weights * band)), "residual": 0.0}
        return record | Record({"variance": 0 * band}, facts)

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
