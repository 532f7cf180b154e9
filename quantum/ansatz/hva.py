"""The Hamiltonian variational ansatz (HVA), and the angles that make it an adiabatic ramp.

Each layer l rotates once by every Pauli term P of H:

    U(θ) = Π_l Π_P exp(i·θ_lP·P).

Where a reference of units conserves Sz or the total spin, the terms that do so only together share
one gate, so that every state of the circuit has the quantum numbers of its bare state.

For its use as a cluster solver, see Sumeet, Hörmann and Schmidt (2024).
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.units.states import UnitStates
from quantum.ansatz.conserving import conserving
from quantum.circuit import Circuit, Gate


def hva(cluster: Cluster, layers: int, *, wrapped: bool = False) -> Circuit:
    """Build a cluster's HVA circuit.

    `wrapped` adds the bonds that would close the cluster, which gives the periodic HVA (pHVA).
    """
    hamiltonian, bare = cluster.hamiltonian, cluster.bare_states()
    words = {word for word, _ in hamiltonian.terms if word.sites}
    if wrapped:
        words |= {word for word, _ in cluster.closed().hamiltonian.terms if word.sites}
    if not isinstance(bare, UnitStates):
        return layered(cluster.qubits, words, cluster.qubit_symmetries, layers)
    # The mean field of the reference adds a field on every qubit that has a moment.
    words |= {word for word, _ in decoupled(hamiltonian, bare).terms}
    if bare.conserves_sz:
        return conserving(
            words, bare, cluster.qubit_symmetries, layers, isotropic=hamiltonian.is_isotropic
        )
    if not (hamiltonian.keeps_parity and bare.have_parity):
        words |= {Pauli(letter, (qubit,)) for letter in "XYZ" for qubit in range(cluster.qubits)}
    return layered(cluster.qubits, words, cluster.qubit_symmetries, layers)


def layered(
    sites: int, words: Iterable[Pauli], symmetries: Sequence[Permutation], layers: int
) -> Circuit:
    """Build a circuit whose layers each rotate by all `words`: bonds first, then X, Y and Z.

    Within a layer, words that a symmetry maps onto each other share one angle. The circuit then
    has that symmetry only if the order of the exchanged gates does not matter. Where it would,
    no symmetry is used and every gate has an angle to itself.
    """
    in_order = sorted(words, key=_position)
    blocks = [list(block) for _, block in itertools.groupby(in_order, _block)]
    pairs = (pair for block in blocks for pair in itertools.combinations(block, 2))
    has_unmixed_letters = all(len(set(word.letters)) == 1 for word in in_order)
    if has_unmixed_letters or all(first.commutes(second) for first, second in pairs):
        group = tuple(
            motion
            for motion in symmetries
            if {word.moved(motion) for word in in_order} == set(in_order)
        )
    else:
        group = (tuple(range(sites)),)
    angle_of: dict[Pauli, int] = {}
    per_layer = 0
    for word in in_order:
        if word not in angle_of:
            angle_of |= {word.moved(motion): per_layer for motion in group}
            per_layer += 1
    gates = tuple(
        Gate(word, layer * per_layer + angle_of[word], layer)
        for layer in range(layers)
        for word in in_order
    )
    fields = frozenset(word for word in in_order if word.letters == "Z")
    return Circuit(sites, gates, group, held=fields)


def _block(word: Pauli) -> tuple[int, list[str]]:
    """The kind of a word, such as XX or Z. A layer applies one kind after the other."""
    return -len(word.sites), sorted(word.letters)


def _position(word: Pauli) -> tuple[object, ...]:
    """The key that orders a layer: by kind, by length of the bond, and even sites before odd."""
    # Bonds that share no site stand together, which keeps the circuit shallow on a device.
    return _block(word), word.sites[-1] - word.sites[0], word.sites[0] % 2, word


def decoupled(hamiltonian: Hamiltonian, bare: UnitStates) -> Hamiltonian:
    """The mean-field form of H, of which the bare states are eigenstates, less its constant.

    Each bond A·B between two units becomes b·A + a·B, with a and b the reference's mean values.
    """
    unit_of = {qubit: unit for unit, qubits in enumerate(bare.unit_qubits) for qubit in qubits}
    # The qubits of a spin share its moment equally.
    means = np.repeat(bare.reference_moments / np.array(bare.spins)[:, None], bare.spins, axis=0)
    terms: list[tuple[Pauli, float]] = []
    for word, coefficient in hamiltonian.terms:
        units = {unit_of[qubit] for qubit in word.sites}
        if len(units) == 1:
            terms.append((word, coefficient))
        elif units:
            for near, far in ((0, 1), (1, 0)):
                mean = means[word.sites[far], "XYZ".index(word.letters[far])]
                terms.append((Pauli(word.letters[near], (word.sites[near],)), coefficient * mean))
    return Hamiltonian.from_terms(hamiltonian.sites, terms)


def ramp(
    circuit: Circuit, hamiltonian: Hamiltonian, step: float, start: Hamiltonian | None = None
) -> Reals:
    """Give the angles with which the circuit switches on H adiabatically, in Trotter steps.

    The ramp is H(s) = H_held + sin²(πs/2)·(H - H_held), where s runs from 0 to 1. H_held is the
    `start`, or else the circuit's `held` terms. Each layer is exp(-i·H(s)·dt) at the middle of its
    interval of s.

    The time step dt = step·√(1 - s⁴) falls towards zero, so that the last layers undo the Trotter
    error. The held terms act between two layers' couplings, and take the mean of their two steps.
    """
    layers, coefficients = circuit.layers, dict(hamiltonian.terms)
    held = (
        dict(start.terms) if start else {word: coefficients.get(word, 0.0) for word in circuit.held}
    )
    progress = (np.arange(layers) + 0.5) / max(layers, 1)
    steps = step * np.sqrt(1 - progress**4)
    coupling_times = steps * np.sin(np.pi / 2 * progress) ** 2
    held_times = (steps + np.append(steps[1:], 0)) / 2

    def turn(gate: Gate) -> float:
        kept = held.get(gate.word, 0.0)
        switched_on = coefficients.get(gate.word, 0.0) - kept
        return float(-kept * held_times[gate.layer] - switched_on * coupling_times[gate.layer])

    return circuit.fitted(turn)
