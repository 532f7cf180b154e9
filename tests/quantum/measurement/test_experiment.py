"""Without shot noise, what the probes measure is what the simulators compute."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from nlce.models.polarised import prepared
from nlce.reduction.effective import block_diagonalise
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.experiment import probabilities
from quantum.providers.patches import Chip, cut_out
from quantum.providers.simulated import local_target
from quantum.providers.transpile import qiskit_circuit, templates
from quantum.settings import DeviceSettings, SolverSettings
from quantum.simulators.statevector import Simulator, frame_for
from quantum.training.starts import Trained
from quantum.training.targets import StateTarget
from quantum.training.vqe import Vqe
from tests.support import cluster


def untrained(box, *, two_unitaries=False, spread=0.15, **solver):
    circuit = Vqe(box, SolverSettings(**solver)).circuit
    angles, ground = np.random.default_rng(1).normal(0, spread, (2, circuit.size))
    return Trained(box, circuit, angles, ground if two_unitaries else angles)


def exact_matrices(experiment):
    return experiment.matrices(experiment.design @ experiment.ideal()[0][:, None])


@pytest.mark.parametrize("two_unitaries", [False, True])
@pytest.mark.parametrize("hl", [0.0, 0.1])
@pytest.mark.parametrize("cells", [[3], [2, 2]])
def test_exact_probabilities_give_the_effective_hamiltonian(cells, hl, two_unitaries):
    box = cluster(cells, name="tfim", J=0.3, hl=hl)
    trained = untrained(box, two_unitaries=two_unitaries)
    subject = ClusterSubject(trained, box.bare_states(), two_unitaries=two_unitaries)
    measured = subject.solution(exact_matrices(subject.experiment(zne=hl > 0)))
    simulated, _ = StateTarget(trained.circuit, box.hamiltonian, box.bare_states()).solution(
        trained.ground, trained.angles
    )
    found, wanted = block_diagonalise(measured.subspace), block_diagonalise(simulated.subspace)
    assert found.ground_energy == pytest.approx(wanted.ground_energy, abs=1e-9)
    assert np.abs(found.matrix - wanted.matrix).max() < 1e-9


@pytest.mark.parametrize("hl", [0.0, 0.1])
@pytest.mark.parametrize(("excited", "variance"), [(False, False), (True, False), (True, True)])
def test_exact_probabilities_give_differences_of_the_cost(excited, variance, hl):
    box = cluster([3], name="tfim", J=0.3, hl=hl)
    subject = ClusterSubject(untrained(box), box.bare_states(with_particles=excited), variance)
    points = [subject.angles, 2 * subject.angles]
    (measured,) = subject.costs(exact_matrices(subject.cost_experiment(points, zne=False)))
    simulated = [subject.simulated_cost()(point)[0] for point in points]
    assert np.diff(measured) == pytest.approx(np.diff(simulated), abs=1e-9)


@pytest.mark.parametrize(
    ("cells", "keys", "ansatz"),
    [
        ([2, 2], {"name": "tfim", "J": 0.3, "hl": 0.1}, "hva"),
        ([3], {"terms": {"Z": -1.0, "XX": -0.3, "XY": 0.1}}, "hva"),
        ([4], {"name": "tfim", "J": 0.3}, "phva"),
        ([4], {"name": "tfim", "J": 0.3}, "qca"),
    ],
)
def test_qiskit_makes_the_state_that_our_simulators_make(cells, keys, ansatz):
    trained = untrained(cluster(cells, **keys), spread=1.0, ansatz=ansatz)
    circuit, rotations = trained.circuit, trained.circuit.rotations(trained.angles)
    theirs = Statevector(qiskit_circuit(circuit.sites, rotations)).data
    frame = frame_for(circuit, parity=circuit.keeps_parity)
    compiled = Simulator(circuit, frame).evolve(
        trained.angles, frame.encode(prepared(circuit.sites)[None])
    )
    assert np.abs(theirs - frame.decode(compiled)[0]).max() < 1e-12
    assert np.abs(theirs - prepared(circuit.sites, rotations)).max() < 1e-12


@pytest.mark.parametrize("backend", ["fake_kingston", "fake_brussels", "fake_manila"])
def test_routed_and_folded_circuits_keep_their_outcomes(backend):
    box = cluster([2, 2], name="tfim", J=0.3, hl=0.1)
    subject = ClusterSubject(untrained(box), box.bare_states())
    probes, target = subject.experiment(zne=True).probes[:24], local_target(backend, 4)
    wanted, depths = list(probabilities(4, probes)), {}
    (patch,) = Chip(target, DeviceSettings(backend=backend)).patches(4, probes, 1)
    for template in templates(cut_out(target, patch), probes):
        bare = template.circuit.remove_final_measurements(inplace=False)
        for number, values in template.values.items():
            state = Statevector(bare.assign_parameters(values))
            found = state.probabilities(template.circuit.metadata["places"])
            assert np.abs(found - wanted[number]).max() < 1e-9
            depths[number] = template.two_qubit_depth
    assert depths[1] == 3 * depths[0]
