"""One trace cost with its gradient, against PennyLane Lightning (adjoint) and Qulacs (backprop).

Whatever we save by knowing the physics, the peers save too, or we go without:

- All three evolve one bare state per orbit, and of a triplet only one member.
- Parity halves our states. For an Ising model the peers get the equivalent circuit on N - 1 qubits,
  which needs only gates that they have. For other models it needs long Pauli strings, which
  Lightning cannot differentiate without decomposing them. There nobody uses parity, so a campaign
  runs about twice as fast as shown.
- We simulate Ising circuits in the X basis, and the peers get that form too. A peer is timed on
  every form of a case, and its fastest counts.
- Each peer gets its native gates, and one gate for two where it has one: Lightning has IsingXY for
  XX + YY, and SingleExcitation for XY - YX.
- Circuits, observables and start states are built beforehand, and Lightning runs without a QNode.
- Qulacs's backprop evolves the state a second time. That pass is timed alone and taken off.

Values and gradients are checked equal before anything is timed.
"""

import json
import sys
from collections import Counter
from functools import partial
from typing import NamedTuple

import common
import numpy as np
import pennylane as qml
import qulacs

from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.polarised import SingleFlips
from quantum.ansatz.hva import hva
from quantum.circuit import Circuit, Gate
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Simulator, frame_for
from quantum.training.costs import bare_cost

XYZ = {"Z": -1, "XX": -0.3, "YY": 0.2, "ZZ": 0.1}
ANTISYMMETRIC = {"Z": -1, "XX": -0.3, "XY": 0.1, "YX": -0.1}
NO_PARITY = {"Z": -1, "X": -0.2, "XX": -0.3, "YY": 0.2}
HOPPING = {"Z": -1, "XX": -0.2, "YY": -0.2, "XY": 0.1, "YX": -0.1, "ZZ": 0.1}
HEISENBERG = {"XX": 1, "YY": 1, "ZZ": 1}


def bonds_of(cluster):
    """The bonds, with those that share no site standing together."""
    bonds = cluster.hamiltonian.bonds
    return sorted(bonds, key=lambda bond: (bond[1] - bond[0], bond[0] % 2, bond))


def tied_circuit(cluster, layers, *, on_bonds, on_sites=()):
    """Layers in which each group of words, given with their signs, has one angle on each bond."""
    places = [(bond, group) for bond in bonds_of(cluster) for group in on_bonds]
    places += [((site,), group) for site in range(cluster.sites) for group in on_sites]
    gates = (
        Gate(Pauli(letters, sites), layer * len(places) + number, layer, sign)
        for layer in range(layers)
        for number, (sites, group) in enumerate(places)
        for letters, sign in group.items()
    )
    return Circuit(cluster.sites, tuple(gates), (tuple(range(cluster.sites)),))


exchange = partial(tied_circuit, on_bonds=[HEISENBERG])
conserving = partial(
    tied_circuit,
    on_bonds=[{"XX": 1, "YY": 1}, {"XY": 1, "YX": -1}, {"ZZ": 1}],
    on_sites=[{"Z": 1}],
)

# Each case is the cluster's cells, its couplings, its ansatz and the number of layers.
CASES = {
    "10x1, hl = 0.5, 10 layers": ((10,), {"J": 0.5, "hl": 0.5}, hva, 10),
    "4x3, 6 layers": ((4, 3), {"J": 0.328}, hva, 6),
    "7x2, 7 layers": ((7, 2), {"J": 0.328}, hva, 7),
    "4x4, 8 layers": ((4, 4), {"J": 0.328}, hva, 8),
    "XYZ in a field, 10x1, 10 layers": ((10,), {"terms": XYZ}, hva, 10),
    "XYZ in a field, 4x3, 6 layers": ((4, 3), {"terms": XYZ}, hva, 6),
    "XYZ in a field, 4x4, 4 layers": ((4, 4), {"terms": XYZ}, hva, 4),
    "XX with XY - YX, 12x1, 6 layers": ((12,), {"terms": ANTISYMMETRIC}, hva, 6),
    "XY without parity, 7x2, 7 layers": ((7, 2), {"terms": NO_PARITY}, hva, 7),
    "XXZ with XY - YX, Sz kept, 12x1, 6 layers": ((12,), {"terms": HOPPING}, conserving, 6),
    "Heisenberg, exchange gates, 12x1, 6 layers": ((12,), {"terms": HEISENBERG}, exchange, 6),
    "Heisenberg, exchange gates, 8x2, 4 layers": ((8, 2), {"terms": HEISENBERG}, exchange, 4),
    "Ladder of dimers, 16 spins, 8 layers": ((8,), common.ladder(0.5), hva, 8),
}


class Run(NamedTuple):
    """One state for a peer to evolve, which stands for `count` states of the cost.

    It starts as |0…0⟩ with the sites `flipped` set to 1. Then comes a Hadamard gate on every site
    if it is in the `x_basis`, and each pair of sites in `singlets` is made one. A form of a case is
    a list of runs.
    """

    circuit: Circuit
    hamiltonian: Hamiltonian
    flipped: tuple[int, ...]
    count: int
    x_basis: bool = False
    singlets: tuple[tuple[int, ...], ...] = ()


def plain_form(circuit, hamiltonian, bare):
    firsts = (min(bare.moved(state, p) for p in circuit.symmetries) for state in range(len(bare)))
    runs = []
    for state, count in Counter(firsts).items():
        run = Run(circuit, hamiltonian, bare.code(state), count)
        if not isinstance(bare, SingleFlips):  # the triplet Sz = +1 is |00⟩
            singlets = tuple(pair for rung, pair in enumerate(bare.members, 1) if rung != state)
            run = run._replace(flipped=(), singlets=singlets)
        runs.append(run)
    return runs


def rewritten(run, sites, rewrite):
    """The run on this many sites, with each word replaced by `rewrite`'s word and sign for it."""
    gates, terms = [], []
    for gate in run.circuit.gates:
        word, sign = rewrite(gate.word)
        gates.append(gate._replace(word=word, scale=sign * gate.scale))
    for original, coefficient in run.hamiltonian.terms:
        word, sign = rewrite(original)
        terms.append((word, sign * coefficient))
    return run._replace(
        circuit=Circuit(sites, tuple(gates), ()), hamiltonian=Hamiltonian.from_terms(sites, terms)
    )


def in_x_basis(run):
    """An Ising run after a Hadamard gate on every site, which swaps X and Z."""

    def rewrite(word):
        return Pauli(word.letters.translate(str.maketrans("XZ", "ZX")), word.sites), 1

    return rewritten(run, run.circuit.sites, rewrite)._replace(x_basis=True)


def halved(run):
    """An Ising run without its last site, whose Z is the parity times the Z's of all others."""
    last, parity = run.circuit.sites - 1, -1 if run.flipped else 1

    def rewrite(word):
        if word.sites[-1] != last:
            return word, 1
        if word.letters == "Z":
            return Pauli("Z" * last, tuple(range(last))), parity
        return Pauli(word.letters[:-1], word.sites[:-1]), 1

    return rewritten(run, last, rewrite)


def start_vector(run):
    """The amplitudes of a start state, with site 0 as the highest bit, as PennyLane has it."""
    state = qulacs.QuantumState(run.circuit.sites)
    qulacs_start(run).update_quantum_state(state)
    return state.get_vector().reshape((2,) * run.circuit.sites).T.ravel()


LIGHTNING_GATES = {
    "X": qml.RX,
    "Y": qml.RY,
    "Z": qml.RZ,
    "XX": qml.IsingXX,
    "YY": qml.IsingYY,
    "ZZ": qml.IsingZZ,
}
# Two gates on one bond and one angle that Lightning has as one. The key holds their letters and
# their relative sign, and the value the gate and its argument for a turn of 1.
LIGHTNING_PAIRS = {
    ("XX", "YY", 1): (qml.IsingXY, 4),
    ("XY", "YX", -1): (qml.SingleExcitation, -4),
}


def lightning_gates(circuit, angles):
    """The operations, and for each one with an argument, its gate and argument per turn."""
    operations, sources, number = [], [], 0
    turns = circuit.per_gate(angles)
    while number < len(circuit.gates):
        gate, *following = circuit.gates[number : number + 2]
        letters, wires = gate.word
        pair = None
        if following and (following[0].word.sites, following[0].angle) == (wires, gate.angle):
            key = letters, following[0].word.letters, following[0].scale / gate.scale
            pair = LIGHTNING_PAIRS.get(key)
        kind, rate = pair or (LIGHTNING_GATES.get(letters), -2)
        argument = rate * turns[number]
        if kind:
            operations.append(kind(argument, wires=wires))
        elif set(letters) == {"Z"}:
            operations.append(qml.MultiRZ(argument, wires=wires))
        else:
            # Lightning's adjoint method has no XY gate. S gates turn an X of IsingXX into Y.
            phase = qml.S(wires[letters.index("Y")])
            operations += [qml.adjoint(phase), qml.IsingXX(argument, wires=wires), phase]
        sources.append((number, rate))
        number += 2 if pair else 1
    return operations, sources


def lightning_tape(run, angles):
    """The run as a tape, and a function that turns the tape's slopes into those of the angles."""
    words = [
        qml.pauli.PauliWord(dict(zip(word.sites, word.letters, strict=True))).operation()
        for word, _ in run.hamiltonian.terms
    ]
    energy = qml.expval(qml.Hamiltonian([value for _, value in run.hamiltonian.terms], words))
    operations, sources = lightning_gates(run.circuit, angles)
    start, is_prepared = list(map(qml.X, run.flipped)), bool(run.x_basis or run.singlets)
    if is_prepared:
        start = [qml.StatePrep(start_vector(run), range(run.circuit.sites))]
    # The amplitudes of a StatePrep count as the tape's first parameter.
    trainable = [is_prepared + number for number in range(len(sources))]
    numbers, rates = map(np.array, zip(*sources, strict=True))

    def per_angle(slopes):
        per_gate = np.bincount(numbers, rates * np.ravel(slopes), len(run.circuit.gates))
        return run.circuit.per_angle(per_gate)

    tape = qml.tape.QuantumScript(start + operations, [energy], trainable_params=trainable)
    return tape, per_angle


def lightning(form, angles):
    """A function that gives the cost and its gradient by the device's own adjoint method."""
    device = qml.device("lightning.qubit", wires=form[0].circuit.sites)
    config = qml.devices.ExecutionConfig(gradient_method="adjoint")
    tapes = [lightning_tape(run, angles) for run in form]

    def cost():
        value, gradient = 0.0, 0.0
        for run, (tape, per_angle) in zip(form, tapes, strict=True):
            energy, slopes = device.execute_and_compute_derivatives(tape, config)
            value += run.count * float(np.ravel(energy)[0])
            gradient += run.count * per_angle(slopes)
        return value, gradient

    return cost


def qulacs_start(run):
    gates = qulacs.ParametricQuantumCircuit(run.circuit.sites)
    for site in run.flipped:
        gates.add_X_gate(site)
    for site in range(run.circuit.sites if run.x_basis else 0):
        gates.add_H_gate(site)
    for first, second in run.singlets:
        gates.add_X_gate(first)
        gates.add_X_gate(second)
        gates.add_H_gate(first)
        gates.add_CNOT_gate(first, second)
    return gates


def qulacs_circuit(run, angles):
    """The circuit with its start state, which Qulacs's backprop can only make from |0…0⟩."""
    gates = qulacs_start(run)
    for (letters, sites), turn in run.circuit.rotations(angles):
        if len(sites) == 1:
            getattr(gates, f"add_parametric_R{letters}_gate")(sites[0], 2 * turn)
        else:
            paulis = [" XYZ".index(letter) for letter in letters]
            gates.add_parametric_multi_Pauli_rotation_gate(list(sites), paulis, 2 * turn)
    return gates


def qulacs_observable(hamiltonian):
    observable = qulacs.Observable(hamiltonian.sites)
    for word, coefficient in hamiltonian.terms:
        factors = (f"{letter} {site}" for letter, site in zip(*word, strict=True))
        observable.add_operator(coefficient, " ".join(factors))
    return observable


def backprop(form, angles):
    """A function that gives the cost and its gradient, and one that does just the repeated pass."""
    circuits = [qulacs_circuit(run, angles) for run in form]
    observables = [qulacs_observable(run.hamiltonian) for run in form]
    state, image, work = (qulacs.QuantumState(form[0].circuit.sites) for _ in range(3))

    def evolve(gates):
        state.set_zero_state()
        gates.update_quantum_state(state)

    def cost():
        value, gradient = 0.0, 0.0
        for run, gates, observable in zip(form, circuits, observables, strict=True):
            evolve(gates)
            observable.apply_to_state(work, state, image)
            value += run.count * qulacs.state.inner_product(state, image).real
            # One 2 is from the bra and the ket, and one from Qulacs's half angles.
            slopes = 4 * np.array(gates.backprop_inner_product(image))
            gradient += run.count * run.circuit.per_angle(slopes)
        return value, gradient

    return cost, lambda: [evolve(gates) for gates in circuits]


def measure(name, cells, couplings, ansatz, layers):
    is_magnet = "exchange" in couplings
    cluster = common.box(cells, couplings) if is_magnet else common.cluster(cells, **couplings)
    circuit, hamiltonian = ansatz(cluster, layers), cluster.hamiltonian
    angles = np.random.default_rng(0).normal(scale=0.3, size=circuit.size)
    is_ising = frame_for(circuit, parity=False).x_basis
    frame = frame_for(circuit, parity=is_ising and hamiltonian.keeps_parity)
    simulator, operator = Simulator(circuit, frame), Operator(hamiltonian, frame)
    bare = cluster.bare_states()
    ours = partial(bare_cost(simulator, operator, bare, range(len(bare)), variance=False), angles)

    plain = plain_form(circuit, hamiltonian, bare)
    forms = [plain]
    if frame.x_basis:
        forms.append([in_x_basis(run) for run in plain])
    if frame.halved:
        forms.append([halved(run) for run in plain])
    lightning_costs = [lightning(form, angles) for form in forms]
    qulacs_costs = [backprop(form, angles) for form in forms]
    for cost in lightning_costs + [cost for cost, _ in qulacs_costs]:
        np.testing.assert_allclose(np.append(*cost()), np.append(*ours()), atol=1e-8)

    seconds = {
        "ours": common.seconds(ours),
        "lightning": min(map(common.seconds, lightning_costs)),
        "qulacs": min(common.seconds(cost) - common.seconds(again) for cost, again in qulacs_costs),
    }
    return {
        "name": name,
        "kernel": "ising" if is_ising else "general",
        "ratio": min(seconds["lightning"], seconds["qulacs"]) / seconds["ours"],
        "seconds": seconds,
    }


def table_row(case):
    times = [f"{1e3 * seconds:,.1f} ms" for seconds in case["seconds"].values()]
    return [case["name"], case["kernel"], *times, f"{case['ratio']:.0f}"]


if __name__ == "__main__":
    # Any other argument picks the cases whose names hold it.
    wanted = [argument for argument in sys.argv[1:] if argument != "--json"]
    cases = (
        measure(name, *case) for name, case in CASES.items() if all(word in name for word in wanted)
    )
    if "--json" in sys.argv:
        print(json.dumps({"cases": list(cases)}))
    else:
        header = ["Case", "Kernel", "nlce-flow", "Lightning", "Qulacs", "Ratio to the faster"]
        common.table(header, map(table_row, cases))
