import itertools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.polarised import SingleFlips, prepared
from nlce.record import solution_from
from quantum.ansatz.diagrams import Perturbation
from quantum.ansatz.qca import generators, hierarchy, parent_position
from quantum.settings import SolverSettings
from quantum.training.targets import StateTarget
from quantum.training.trainer import Progress
from quantum.training.vqe import Vqe
from tests import reference
from tests.nlce import dense
from tests.quantum.stabilizer_ansatz import compressed, stabilizer_ansatz
from tests.support import cluster, exact_subspace

# The paper's generators T1 to T7, each with its leading diagram. Its coupling is our -J.
SEVEN = {
    Pauli("XY", (0, 1)): (0,),
    Pauli("XY", (1, 2)): (1,),
    Pauli("XY", (2, 3)): (2,),
    Pauli("XY", (0, 2)): (0, 1),
    Pauli("XY", (1, 3)): (1, 2),
    Pauli("XY", (0, 3)): (0, 1, 2),
    Pauli("XXXY", (0, 1, 2, 3)): (0, 1, 1, 2),
}
GATE_ORDERS = {
    "parent": sorted(SEVEN, key=parent_position),
    "T1 first": list(SEVEN),
    "T7 first": list(SEVEN)[::-1],
}


def bare_of(hamiltonian, excited=False):
    return SingleFlips((1,) * hamiltonian.sites, hamiltonian.sites * excited)


def through(hamiltonian, order, *, excited=False):
    levels = itertools.islice(generators(hamiltonian, bare_of(hamiltonian, excited)), order)
    return [generator for level in levels for generator in level]


def ground_state(hamiltonian):
    vector = np.linalg.eigh(dense.matrix(hamiltonian))[1][:, 0].real
    return vector * np.sign(vector[0])


def exact_angles(hamiltonian, words):
    """The angles with which these gates, the first acting first, make the exact ground state."""
    target = ground_state(hamiltonian)

    def misfit(angles):
        return prepared(hamiltonian.sites, zip(words, angles, strict=True)).real - target

    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    found = scipy.optimize.least_squares(misfit, np.zeros(len(words)), method="lm", **tight)
    assert np.abs(found.fun).max() < 1e-13
    return dict(zip(words, found.x, strict=True))


def test_four_sites_have_the_papers_seven_generators():
    hamiltonian = cluster((4,), J=0.1).hamiltonian
    found = {generator.word: generator.order for generator in through(hamiltonian, 6)}
    assert found == {word: len(diagram) for word, diagram in SEVEN.items()}
    parent = stabilizer_ansatz(["X" * n for n in range(4)])
    assert len(parent) == 30
    assert compressed(parent, hamiltonian) == GATE_ORDERS["parent"]


def test_dyson_coefficients_are_those_of_the_exact_ground_state():
    perturbation = Perturbation(cluster((4,), J=-1.0).hamiltonian, parent_position)
    found = [perturbation.amplitude(diagram).real for diagram in SEVEN.values()]
    assert found == pytest.approx([-1 / 4] * 3 + [1 / 8] * 2 + [-5 / 64, 3 / 256])

    def all_flipped(middle):
        bonds = [(Pauli("XX", (i, i + 1)), c) for i, c in enumerate([0.02, middle, 0.02])]
        fields = [(Pauli("Z", (i,)), -1.0) for i in range(4)]
        state = ground_state(Hamiltonian.from_terms(4, bonds + fields))
        return state[15] / state[0]

    assert (all_flipped(0.02) - all_flipped(0)) / 0.02**4 == pytest.approx(found[-1], rel=1e-2)


@pytest.mark.parametrize("order", GATE_ORDERS)
def test_angle_estimates_are_the_leading_order_of_the_exact_angles(order):
    words, hamiltonian = GATE_ORDERS[order], cluster((4,), J=-0.02).hamiltonian
    exact, perturbation = exact_angles(hamiltonian, words), Perturbation(hamiltonian, words.index)
    for word, diagram in SEVEN.items():
        scale = 0.02 ** len(diagram)
        assert perturbation.angle(diagram) / scale == pytest.approx(exact[word] / scale, abs=2e-4)


def test_angle_estimates_on_five_sites():
    hamiltonian = cluster((5,), J=-0.02).hamiltonian
    exact = exact_angles(
        hamiltonian, compressed(stabilizer_ansatz(["X" * n for n in range(5)]), hamiltonian)
    )
    for word, order, estimate in through(hamiltonian, 4):
        assert estimate / 0.02**order == pytest.approx(exact[word] / 0.02**order, abs=2e-4)


@pytest.mark.parametrize("sites", [4, 5, 8, 12])
def test_a_chain_has_5n_minus_13_generators_at_fourth_order(sites):
    assert len(through(cluster((sites,), J=0.1).hamiltonian, 4)) == 5 * sites - 13


def test_disconnected_clusters_share_no_generator_and_their_energies_add():
    a, b = cluster((3,), J=0.3, hl=0.2).hamiltonian, cluster((3,), J=0.5).hamiltonian
    both = Hamiltonian.from_terms(6, [*a.terms, *((w.moved([3, 4, 5]), c) for w, c in b.terms)])
    for generator in through(both, 4, excited=True):
        assert len({site // 3 for site in generator.word.sites}) == 1

    def energy(hamiltonian):
        ansatz = hierarchy(
            hamiltonian, bare_of(hamiltonian), SolverSettings(cost="energy"), order=1, count=None
        )
        target = StateTarget(ansatz.circuit(), hamiltonian, bare_of(hamiltonian))
        cost = target.cost()
        return scipy.optimize.minimize(cost, ansatz.estimates, jac=True, tol=1e-10).fun

    assert energy(both) == pytest.approx(energy(a) + energy(b), abs=1e-10)


def relative_error(box, **keys):
    record = Vqe(box, SolverSettings(ansatz="qca", cost="energy", **keys)).solve([], Progress())
    exact = exact_subspace(box, with_particles=False).levels()[0][0]
    return 1 - solution_from(record).subspace.levels()[0][0] / exact


@pytest.mark.parametrize("coupling", reference.QCA_ERRORS)
def test_energy_errors_on_eight_sites(coupling):
    errors = [relative_error(cluster((8,), J=coupling), order=order) for order in range(1, 5)]
    assert_allclose(errors, reference.QCA_ERRORS[coupling], rtol=0.05)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("terms", [{"XX": -1}, {"XX": -1, "XY": 0.5, "X": 0.7}])
def test_the_energy_error_falls_with_the_power_2k_plus_2(terms, order):
    weak, strong = (
        relative_error(
            cluster((6,), terms={"Z": -1} | {p: c * size for p, c in terms.items()}), order=order
        )
        for size in (0.06, 0.12)
    )
    assert np.log2(strong / weak) == pytest.approx(2 * order + 2, abs=0.3)


def test_the_hierarchies():
    def words(kind, count):
        settings = SolverSettings(cost="energy", hierarchy=kind)
        box = cluster((4,), J=0.1)
        found = hierarchy(
            box.hamiltonian, settings.bare_states(box), settings, order=3, count=count
        )
        return [generator.word for generator in found.generators]

    seven = list(SEVEN)
    assert words("pertQCA", 7) == seven
    assert words("revQCA", 7) == seven[::-1]
    assert words("2-locQCA", 8) == seven[:6] + seven[:2]
    assert words("locQCA", 7) == (3 * seven[:3])[:7]


def test_growing_one_generator_at_a_time_never_loses():
    errors = [relative_error(cluster((4,), J=1.0), generators=count) for count in range(1, 8)]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1e-12
