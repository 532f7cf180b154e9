"""The Hamiltonian variational ansatz: each layer turns once by every term."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.circuit import Circuit, Gate


def hva(cluster: Cluster, layers: int, *, wrapped: bool = False) -> Circuit:
    """The HVA. `wrapped` adds the bonds that would close the cluster periodically (pHVA)."""
    words = {word for word, _ in cluster.hamiltonian.terms}
    if wrapped:
        words |= {word for word, _ in cluster.closed().hamiltonian.terms}
    return layered(cluster.sites, words, cluster.symmetries, layers)


def layered(
    sites: int, words: Iterable[Pauli], symmetries: Sequence[Permutation], layers: int
) -> Circuit:
    """Layers of bond gates, then X, Y and Z gates, with angles tied by the symmetries.

    Tying keeps a symmetry only if the gates that it exchanges commute. Otherwise none is used.
    """
    blocks = [list(block) for _, block in itertools.groupby(sorted(words, key=_place), _block)]
    ordered = [word for block in blocks for word in block]
    pairs = (pair for block in blocks for pair in itertools.combinations(block, 2))
    if all(set(word.letters) == set(word.letters[0]) for word in ordered) or all(
        a.commutes(b) for a, b in pairs
    ):
        group = tuple(p for p in symmetries if {w.moved(p) for w in ordered} == set(ordered))
    else:
        group = (tuple(range(sites)),)
    orbit: dict[Pauli, int] = {}
    count = 0
    for word in ordered:
        if word not in orbit:
            orbit |= {word.moved(p): count for p in group}
            count += 1
    gates = (Gate(w, layer * count + orbit[w], layer) for layer in range(layers) for w in ordered)
    return Circuit(sites, tuple(gates), group, frozenset(w for w in ordered if w.letters == "Z"))


def _block(word: Pauli) -> tuple[int, list[str]]:
    return -len(word.sites), sorted(word.letters)


def _place(word: Pauli) -> tuple[object, ...]:
    # Bonds that share no site stand together, which keeps the circuit shallow on a device.
    return _block(word), word.sites[-1] - word.sites[0], word.sites[0] % 2, word


def ramp(circuit: Circuit, hamiltonian: Hamiltonian, step: float) -> Reals:
    """Angles of a Trotterised adiabatic ramp, from the circuit's `held` terms to all of them.

    The time step falls from `step` towards zero, so that the last layers undo the Trotter error.
    """
    layers, coefficients = circuit.layers, dict(hamiltonian.terms)
    progress = (np.arange(layers) + 0.5) / max(layers, 1)
    steps = step * np.sqrt(1 - progress**4)
    coupled = steps * np.sin(np.pi / 2 * progress) ** 2
    free = (steps + np.append(steps[1:], 0)) / 2

    def turn(gate: Gate) -> float:
        times = free if gate.word in circuit.held else coupled
        return float(-coefficients.get(gate.word, 0.0) * times[gate.layer])

    return circuit.fitted(turn)
