"""Circuits on references of units: what they conserve, and what their measurement gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import Statevector

from nlce.exact.spin import definite_spins
from nlce.reduction.effective import block_diagonalise
from quantum.measurement.cluster import ClusterSubject
from quantum.providers.transpile import qiskit_circuit
from quantum.training.targets import StateTarget
from tests.magnets import SMALL, box
from tests.quantum.measurement.test_experiment import exact_matrices, untrained


def evolved(cluster, trained):
    target = StateTarget(trained.circuit, cluster.hamiltonian, cluster.bare_states())
    return target.frame.decode(target.states(trained.ground, trained.angles))


@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
def test_qiskit_makes_the_states_that_are_trained(case):
    cluster = box(*case)
    trained, bare = untrained(cluster, spread=1.0, layers=2), cluster.bare_states()
    for number, ours in enumerate(evolved(cluster, trained)):
        rotations = [*bare.circuit(number), *trained.circuit.rotations(trained.angles)]
        theirs = Statevector(qiskit_circuit(cluster.qubits, rotations)).data
        assert abs(np.vdot(theirs, ours)) == pytest.approx(1)


@pytest.mark.parametrize("name", ["dimers", "dimers with Sz alone", "spin 1", "Néel"])
def test_circuits_keep_sz_at_any_angles(name):
    cluster = box(*SMALL[name])
    states = evolved(cluster, untrained(cluster, spread=1.0, layers=3))
    flips = np.bitwise_count(np.arange(states.shape[1]))
    for state, count in zip(states, cluster.bare_states().flips, strict=True):
        assert np.linalg.norm(state[flips == count]) == pytest.approx(1)


def test_exchange_circuits_keep_the_total_spin():
    cluster = box(*SMALL["dimers"])
    states = evolved(cluster, untrained(cluster, spread=1.0, layers=3))
    for state, spin in zip(states, [0, 1, 1, 1], strict=True):
        raised = sum(
            np.roll(state * (np.arange(64) >> site & 1), -(1 << site)) for site in range(6)
        )
        assert np.linalg.norm(raised) < 1e-12
        assert definite_spins(state[None])[0] == [spin]


@pytest.mark.parametrize(
    ("name", "two_unitaries"),
    [(name, False) for name in SMALL] + [("dimers", True), ("ordered Ising", True)],
)
def test_exact_probabilities_give_the_effective_hamiltonian_and_the_moments(name, two_unitaries):
    cells, *magnet = SMALL[name]
    cluster = box([2] if name == "dimers with Sz alone" else cells, *magnet)
    trained, bare = untrained(cluster, two_unitaries=two_unitaries, layers=1), cluster.bare_states()
    subject = ClusterSubject(trained, bare, two_unitaries=two_unitaries)
    found = block_diagonalise(
        subject.solution(exact_matrices(subject.experiment(zne=False))).subspace
    )
    target = StateTarget(trained.circuit, cluster.hamiltonian, bare)
    wanted = block_diagonalise(target.solution(trained.ground, trained.angles)[0].subspace)
    for part in ("ground_energy", "matrix", "amplitudes", "moments"):
        assert_allclose(getattr(found, part), getattr(wanted, part), atol=1e-8, err_msg=part)
