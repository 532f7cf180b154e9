import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from nlce.models.pauli import Hamiltonian
from nlce_flow import InputError, effective_hamiltonian
from tests.nlce import dense
from tests.support import cluster


def test_pcat_is_additive_and_schrieffer_wolff_is_not():
    a, b = cluster((2,), J=0.3, hl=0.3).hamiltonian, cluster((3,), J=0.2, hl=0.4).hamiltonian
    both = Hamiltonian.from_terms(5, [*a.terms, *((w.moved([2, 3, 4]), c) for w, c in b.terms)])
    misfit = {}
    for kind in ("pcat", "sw"):
        one, two, whole = (
            effective_hamiltonian(*dense.solver_matrices(hamiltonian), transformation=kind)
            for hamiltonian in (a, b, both)
        )
        assert whole.ground_energy == pytest.approx(one.ground_energy + two.ground_energy)
        misfit[kind] = np.abs(whole.matrix - scipy.linalg.block_diag(one.matrix, two.matrix)).max()
    assert misfit["pcat"] < 1e-12
    assert misfit["sw"] > 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_only_the_span_of_the_states_matters(seed):
    rng = np.random.default_rng(seed)
    terms = dict(zip(["X", "XX", "XY", "ZZ"], rng.uniform(-0.2, 0.2, 4), strict=True))
    overlap, energies = dense.solver_matrices(cluster((4,), terms={"Z": -1} | terms).hamiltonian)
    mix = rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5))
    plain = effective_hamiltonian(overlap, energies)
    mixed = effective_hamiltonian(
        complex(*rng.normal(size=2)) * overlap @ mix,
        mix.conj().T @ energies @ mix,
        mix.conj().T @ mix,
    )
    assert mixed.ground_energy == pytest.approx(energies[0, 0])
    assert_allclose(mixed.matrix, plain.matrix, atol=1e-9)
    assert_allclose(np.linalg.eigvalsh(plain.matrix), np.diag(energies)[1:] - energies[0, 0])


def test_a_ground_state_alone_has_an_empty_matrix():
    found = effective_hamiltonian([[0.9]], [[-6.0]], [[2.0]])
    assert found.ground_energy == pytest.approx(-3.0)
    assert found.matrix.shape == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0], np.eye(2)), "overlap must be a square matrix"),
        (([[1, 0], [1]], np.eye(2)), "overlap must be a matrix of numbers"),
        ((np.eye(2), np.eye(3)), "hamiltonian must be 2×2"),
        ((np.eye(2), np.diag([0, np.nan])), "hamiltonian holds NaN"),
        ((np.eye(2), np.eye(2), np.ones((2, 2))), "metric is not positive definite"),
        ((np.diag([1, 1, 0]), np.diag([0, 1, 2])), "overlap is singular"),
        ((np.diag([0, 1]), np.diag([0, 1])), "no overlap with"),
    ],
)
def test_bad_matrices_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        effective_hamiltonian(*arguments)
