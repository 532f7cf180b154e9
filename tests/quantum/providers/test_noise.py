"""The simulated noise, against closed forms and against Aer."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from nlce.models.pauli import Pauli
from quantum.measurement.experiment import Probe
from quantum.providers.noise import lifetimes, misreading, timed, with_idle_noise
from quantum.providers.patches import Chip, cut_out
from quantum.providers.simulated import local_backend, local_target
from quantum.providers.transfer import NoisyPatch, Prepared
from quantum.providers.transpile import templates
from quantum.settings import DeviceSettings
from tests.quantum.ion_trap import IonTrap

WORDS = [Pauli("Y", (0,)), Pauli("XX", (0, 1)), Pauli("Z", (1,)), Pauli("XY", (1, 2))]
WORDS += [Pauli("ZZ", (0, 2)), Pauli("X", (2,))]


def random_probes(fold=1):
    angles = np.random.default_rng(0).normal(size=(3, len(WORDS)))
    return [Probe(tuple(zip(WORDS, row, strict=True)), fold) for row in angles.tolist()]


def patches_of(backend, most, **keys):
    chip = Chip(local_target(backend, 3), DeviceSettings(backend=backend, **keys))
    return chip.patches(3, random_probes(), most)


@pytest.mark.parametrize("backend", ["fake_kingston", "fake_brussels"])
def test_each_copy_has_the_noise_that_aer_gives_its_own_qubits(backend):
    targets = [cut_out(local_target(backend, 3), patch) for patch in patches_of(backend, 3)]
    (template,) = templates(targets[0], random_probes())
    values, found = np.array(list(template.values.values())), []
    places = template.circuit.metadata["places"]
    for target in targets:
        found.append(NoisyPatch(target).probabilities(Prepared(template.circuit, values)))
        reading = np.eye(1)
        for wrong in (misreading(target, place) for place in places):
            reading = np.kron([[1 - wrong, wrong], [wrong, 1 - wrong]], reading)
        for row, ours in zip(values, found[-1], strict=True):
            circuit = with_idle_noise(template.circuit.assign_parameters(row), target)
            circuit.data = [step for step in circuit.data if step.operation.name != "measure"]
            circuit.save_probabilities(places)
            job = super(type(aer := local_backend(target, noisy=True)), aer).run(circuit)
            assert ours == pytest.approx(reading @ job.result().data()["probabilities"], abs=1e-7)
    assert np.abs(found[0] - found[-1]).max() > 1e-3


def test_a_qubit_that_waits_for_others_relaxes():
    target = cut_out(local_target("fake_kingston", 3), sorted(patches_of("fake_kingston", 1)[0]))
    (waiting, busy), circuit = next(iter(target["cz"])), QuantumCircuit(3, 3)
    circuit.x(waiting)
    circuit.cz(waiting, busy)
    for _ in range(1000):
        circuit.x(busy)
    circuit.cz(waiting, busy)
    circuit.measure(range(3), range(3))
    wait = 1000 * target["x"][busy,].duration
    assert max(max(step.waits) for step in timed(circuit, target)[0]) == pytest.approx(wait)
    job = local_backend(target, noisy=True).run(circuit, shots=40_000, seed_simulator=0)
    counts = job.result().get_counts()
    survived = sum(count for bits, count in counts.items() if bits[2 - waiting] == "1") / 40_000
    expected = np.exp(-wait / lifetimes(target, waiting)[0])
    assert expected < 0.95
    assert survived == pytest.approx(expected, abs=0.02)


def test_folding_keeps_a_gate_that_is_not_its_own_inverse():
    plain, folded = (templates(IonTrap(3).target, random_probes(fold))[0] for fold in (1, 3))
    assert folded.circuit.count_ops()["rxx"] == 3 * plain.circuit.count_ops()["rxx"]
    one, other = (
        Operator(part.circuit.remove_final_measurements(False).assign_parameters(part.values[0]))
        for part in (plain, folded)
    )
    assert one.equiv(other)


def test_copies_share_no_qubit_and_keep_to_those_allowed():
    used = [qubit for patch in patches_of("fake_kingston", 1000) for qubit in patch]
    assert 90 < len(used) == len(set(used))
    for keys, allowed in (
        ({"exclude_qubits": used[:9]}, set(range(156)) - set(used[:9])),
        ({"qubits": used[3:6]}, set(used[3:6])),
    ):
        assert set(np.ravel(patches_of("fake_kingston", 1000, **keys))) <= allowed
