"""First angles for training: cold ones, and ones carried over from a trained circuit."""

from dataclasses import dataclass

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster, addresses
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.spins import qubits_of
from quantum.ansatz.hva import ramp
from quantum.circuit import Circuit, Gate

# Time steps in units of the largest coupling: for the first run, and for restarts.
_TIME_STEPS = (0.5, 0.35, 0.65, 0.25, 0.8)


@dataclass(frozen=True)
class Trained:
    """A cluster's circuit with its trained angles.

    `ground` are the ground state's angles, which differ from `angles` only if it was trained apart.
    `memory` is the optimiser's model of the curvature. `crowded` says that levels of other kinds
    lie within the band.
    """

    cluster: Cluster
    circuit: Circuit
    angles: Reals
    ground: Reals
    memory: Reals | None = None
    crowded: bool = False


def noise(size: int, *seed: int, spread: float = 3e-3) -> Reals:
    """Small seeded angles. At exactly zero, the gradient of a real Hamiltonian vanishes."""
    return np.random.default_rng(seed).normal(scale=spread, size=size)


def time_step(attempt: int) -> float:
    """The time step of a ramp, in units of the inverse energy scale. Each attempt takes another."""
    return _TIME_STEPS[attempt % len(_TIME_STEPS)]


def ramp_start(circuit: Circuit, hamiltonian: Hamiltonian, attempt: int = 0) -> Reals:
    """The angles of an adiabatic ramp from the circuit's held terms, at an attempt's time step."""
    return ramp(circuit, hamiltonian, time_step(attempt) / hamiltonian.scale)


def carried(
    parent: Trained, angles: Reals, cluster: Cluster, circuit: Circuit, *, smooth: bool
) -> Reals:
    """Carry a parent's `angles` over to a circuit on a larger cluster, or with more layers.

    Each gate takes the turn of the parent's gate that lies as far from the nearer edge, and the
    gates in between all take that of the parent's middle. Gates that the parent lacks stay at zero.

    With `smooth`, a word's turns are read as a function of the fraction of the depth, and are
    interpolated. Otherwise each layer copies the layer with its number.
    """
    turns: dict[Pauli, Reals] = {}
    for gate, turn in zip(parent.circuit.gates, parent.circuit.per_gate(angles), strict=True):
        turns.setdefault(gate.word, np.zeros(parent.circuit.layers))[gate.layer] = turn
    depths = (np.arange(parent.circuit.layers) + 0.5) / parent.circuit.layers
    # For each qubit: its site's cell and number there, and its own number within that site's spin.
    cells, indices = (np.repeat(part, cluster.spins, axis=0) for part in addresses(cluster.places))
    within = [number for spin in cluster.spins for number in range(spin)]
    parent_qubits = qubits_of(parent.cluster.spins)
    parent_extent = np.array(parent.cluster.extent)

    def parent_turn(gate: Gate) -> float:
        gate_cells = cells[list(gate.word.sites)]
        # Along each axis, the cell at which a gate of this length starts if centred on the parent.
        middle = np.maximum(0, (parent_extent - 1 - np.ptp(gate_cells, axis=0)) // 2)
        shift = np.clip(gate_cells.min(axis=0) - middle, 0, cluster.extent - parent_extent)
        sites = [
            parent_qubits[parent.cluster.site_at(tuple(cell), indices[site])][within[site]]
            for cell, site in zip((gate_cells - shift).tolist(), gate.word.sites, strict=True)
        ]
        by_layer = turns.get(Pauli.on(gate.word.letters, sites))
        if by_layer is None:
            return 0.0
        if smooth:
            return float(np.interp((gate.layer + 0.5) / circuit.layers, depths, by_layer))
        return float(by_layer[gate.layer]) if gate.layer < len(by_layer) else 0.0

    return circuit.fitted(parent_turn)
