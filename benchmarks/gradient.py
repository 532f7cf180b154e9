"""One trace cost with its gradient, against PennyLane Lightning (adjoint) and Qulacs (backprop).

All three get the same circuit, and evolve one flipped state per orbit of sites.
"""

import json
import sys
from collections import Counter

import common
import numpy as np
import pennylane as qml
import qulacs

from quantum.ansatz.hva import hva
from quantum.training.targets import StateTarget

CASES = {
    "10x1, hl = 0.5, 10 layers": ((10,), {"J": 0.5, "hl": 0.5}, 10),
    "4x3, 6 layers": ((4, 3), {"J": 0.328}, 6),
    "7x2, 7 layers": ((7, 2), {"J": 0.328}, 7),
    "4x4, 8 layers": ((4, 4), {"J": 0.328}, 8),
}


def starts(circuit):
    """The flipped site, or None, and how many states each stands for."""
    orbits = Counter(min(p[site] for p in circuit.symmetries) for site in range(circuit.sites))
    return [(None, 1), *orbits.items()]


def lightning(circuit, hamiltonian):
    """The device's own adjoint method, without the overhead of a QNode."""
    device = qml.device("lightning.qubit", wires=circuit.sites)
    config = qml.devices.ExecutionConfig(gradient_method="adjoint")
    words = [
        qml.pauli.PauliWord(dict(zip(w.sites, w.letters, strict=True)))
        for w, _ in hamiltonian.terms
    ]
    observable = qml.Hamiltonian([c for _, c in hamiltonian.terms], [w.operation() for w in words])
    kinds = {"XX": qml.IsingXX, "X": qml.RX, "Z": qml.RZ}

    def cost(angles):
        gates = [
            kinds[w.letters](-2 * turn, wires=w.sites) for w, turn in circuit.rotations(angles)
        ]
        value, gradient = 0.0, 0.0
        for site, count in starts(circuit):
            flip = [] if site is None else [qml.X(site)]
            trainable = list(range(len(gates)))
            tape = qml.tape.QuantumScript(
                flip + gates, [qml.expval(observable)], trainable_params=trainable
            )
            energy, slopes = device.execute_and_compute_derivatives(tape, config)
            value += count * float(np.ravel(energy)[0])
            gradient -= 2 * count * np.ravel(slopes)
        return value, circuit.per_angle(gradient)

    return cost


def backprop(circuit, hamiltonian):
    observable = qulacs.Observable(circuit.sites)
    for word, coefficient in hamiltonian.terms:
        observable.add_operator(
            coefficient, " ".join(f"{a} {s}" for a, s in zip(*word, strict=True))
        )
    circuits = []
    for site, count in starts(circuit):
        own = qulacs.ParametricQuantumCircuit(circuit.sites)
        if site is not None:
            own.add_X_gate(site)
        for word, *_ in circuit.gates:
            if len(word.sites) == 1:
                getattr(own, f"add_parametric_R{word.letters}_gate")(word.sites[0], 0.0)
            else:
                own.add_parametric_multi_Pauli_rotation_gate(list(word.sites), [1, 1], 0.0)
        circuits.append((own, count))

    def cost(angles):
        value, gradient = 0.0, 0.0
        for own, count in circuits:
            for number, turn in enumerate(circuit.per_gate(angles)):
                own.set_parameter(number, 2 * turn)
            state = qulacs.QuantumState(circuit.sites)
            own.update_quantum_state(state)
            value += count * observable.get_expectation_value(state)
            gradient += 2 * count * np.array(own.backprop(observable))
        return value, circuit.per_angle(gradient)

    return cost


def measure(name, cells, couplings, layers):
    cluster = common.cluster(cells, **couplings)
    circuit, hamiltonian = hva(cluster, layers), cluster.hamiltonian
    angles = np.random.default_rng(0).normal(scale=0.3, size=circuit.size)
    costs = {
        "ours": StateTarget(circuit, hamiltonian).cost(ground=True, excited=True, variance=False),
        "lightning": lightning(circuit, hamiltonian),
        "qulacs": backprop(circuit, hamiltonian),
    }
    ours, *others = (np.append(*cost(angles)) for cost in costs.values())
    for other in others:
        np.testing.assert_allclose(other, ours, atol=1e-8)
    times = {key: common.seconds(lambda cost=cost: cost(angles)) for key, cost in costs.items()}
    ratio = min(times["lightning"], times["qulacs"]) / times["ours"]
    return {"name": name, "ratio": ratio, "seconds": times}


if __name__ == "__main__":
    cases = (measure(name, *case) for name, case in CASES.items())
    if "--json" in sys.argv:
        print(json.dumps({"cases": list(cases)}))
    else:
        common.table(
            ["Cluster", "nlce-flow", "Lightning", "Qulacs", "Ratio to the faster"],
            (
                [
                    c["name"],
                    *(f"{1e3 * t:,.1f} ms" for t in c["seconds"].values()),
                    f"{c['ratio']:.0f}",
                ]
                for c in cases
            ),
        )
