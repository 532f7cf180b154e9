"""First angles: cold ones, and ones carried over from a trained circuit."""

from dataclasses import dataclass

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster, addresses
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.ansatz.hva import ramp
from quantum.circuit import Circuit, Gate

# Time steps in units of the largest coupling: for the first run, and for restarts.
_STEPS = (0.5, 0.35, 0.65, 0.25, 0.8)


@dataclass(frozen=True)
class Trained:
    """A trained circuit. `ground` differs from `angles` only with two unitaries."""

    cluster: Cluster
    circuit: Circuit
    angles: Reals
    ground: Reals
    memory: Reals | None = None
    crowded: bool = False


def noise(size: int, *seed: int, spread: float = 3e-3) -> Reals:
    """Small seeded angles. At exactly zero, the gradient of a real Hamiltonian vanishes."""
    return np.random.default_rng(seed).normal(scale=spread, size=size)


def ramp_start(circuit: Circuit, hamiltonian: Hamiltonian, attempt: int = 0) -> Reals:
    return ramp(circuit, hamiltonian, _STEPS[attempt % len(_STEPS)] / hamiltonian.scale)


def carried(
    parent: Trained, angles: Reals, cluster: Cluster, circuit: Circuit, *, smooth: bool
) -> Reals:
    """The parent's angles on another circuit. Gates that it lacks stay at zero.

    A smaller cluster is stretched in its middle. `smooth` angles are interpolated in depth.
    """
    turns: dict[Pauli, Reals] = {}
    for gate, turn in zip(parent.circuit.gates, parent.circuit.per_gate(angles), strict=True):
        turns.setdefault(gate.word, np.zeros(parent.circuit.layers))[gate.layer] = turn
    times = (np.arange(parent.circuit.layers) + 0.5) / parent.circuit.layers
    cells, indices = addresses(cluster.places)
    small = np.array(parent.cluster.extent)

    def value(gate: Gate) -> float:
        own = cells[list(gate.word.sites)]
        middle = np.maximum(0, (small - 1 - np.ptp(own, axis=0)) // 2)
        own = own - np.clip(own.min(axis=0) - middle, 0, cluster.extent - small)
        sites = [
            parent.cluster.site_at(tuple(cell), indices[site])
            for cell, site in zip(own.tolist(), gate.word.sites, strict=True)
        ]
        row = turns.get(Pauli.on(gate.word.letters, sites))
        if row is None:
            return 0.0
        if smooth:
            return float(np.interp((gate.layer + 0.5) / circuit.layers, times, row))
        return float(row[gate.layer]) if gate.layer < len(row) else 0.0

    return circuit.fitted(value)
