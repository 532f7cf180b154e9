"""The record of the exact low levels of a torus."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from nlce.clusters.cluster import Cluster
from nlce.exact.spectrum import Spectrum, Torus
from nlce.record import Record
from tasks.problems.problem import Context, Problem
from tasks.problems.torus import torus_identity, vector_bytes


def spectrum_memory(cluster: Cluster, levels: int) -> int:
    """An estimate of the bytes for `levels` states per sector, thrice over, and work space."""
    sectors = len(Torus(cluster).parities) * math.prod(cluster.extent)
    return vector_bytes(cluster, 3 * levels * sectors + 60)


def spectrum_record(spectrum: Spectrum, variances: Any) -> Record:
    """Pack a spectrum for the store, with the variance of H in the state behind each level.

    `variances` is in the order in which the states were given to `Torus.labelled`.
    """
    arrays = asdict(spectrum)
    return Record(arrays | {"variance": variances[spectrum.source]})


def spectrum_from(record: Record) -> Spectrum:
    """The spectrum that `spectrum_record` packed, without its variances."""
    return Spectrum(**{part.name: record.arrays[part.name] for part in fields(Spectrum)})


@dataclass(frozen=True)
class ExactSpectrum(Problem):
    """Finds the lowest `levels` levels of a torus at each momentum and parity, exactly."""

    kind = "exact spectrum"
    cluster: Cluster
    levels: int

    def identity(self) -> Any:
        return torus_identity(self.cluster), self.levels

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
        return spectrum_memory(self.cluster, self.levels)
