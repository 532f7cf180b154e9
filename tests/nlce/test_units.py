"""References of units and their exact solver, against Kronecker products of spin matrices."""

import itertools
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.exact import krylov
from nlce.exact.solver import solve_exactly
from nlce.geometry.magnetic_cell import MagneticCell, magnetic_cells
from nlce.models.pauli import permuted_states
from nlce.models.polarised import prepared
from nlce.models.spins import into_qubits
from nlce.reduction.effective import block_diagonalise
from nlce.subspace import dressed_guesses, subspace_of
from tests.magnets import (
    ORDERED,
    SMALL,
    alternating_chain,
    bond,
    box,
    ladder,
    magnet,
    spin_one,
    xxz,
)
from tests.nlce import dense

small_clusters = pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)


def spin_operators(lengths):
    """S[site][axis] on all sites, from the textbook elements of S⁺, with site 0 running fastest."""
    operators = []
    for site, length in enumerate(lengths):
        m = np.arange(length, -length - 1, -1)
        up = np.diag(np.sqrt(length * (length + 1) - m[1:] * (m[1:] + 1)), 1)
        factors = [np.eye(int(2 * other + 1)) for other in lengths]
        alone = (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)
        operators.append(
            [reduce(np.kron, [*factors[:site], one, *factors[site + 1 :]][::-1]) for one in alone]
        )
    return np.array(operators)


@pytest.mark.parametrize("seed", range(4))
def test_the_exchange_form_is_the_hamiltonian_that_the_manual_states(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([0.5, 1, 1.5], 2).tolist()
    inner, outer, g = rng.normal(0, 0.1, (3, 3, 3)) + np.array([0, 0, 2])[:, None, None] * np.eye(3)
    dm, field, (D, E) = rng.normal(0, 0.1, 3), rng.normal(0, 20, 3), rng.normal(0, 0.2, 2)
    model = alternating_chain(inner, outer, spin=lengths, field=field, g=g, energy_unit="meV")
    model["exchange"][1]["dm"] = dm
    chain = box([2], model | {"anisotropy": {"D": D, "E": E}}, {"groups": []}, finite=True)

    S = spin_operators(2 * lengths)
    wanted = sum(
        J[a, b] * S[i, a] @ S[j, b]
        for i, j, J in ((0, 1, inner), (2, 3, inner), (1, 2, outer))
        for a, b in np.ndindex(3, 3)
    )
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        wanted += dm[a] * (S[1, b] @ S[2, c] - S[1, c] @ S[2, b])
    for x, y, z in S:
        wanted += (
            D * z @ z + E * (x @ x - y @ y) + 0.05788381798 * np.tensordot(field @ g, [x, y, z], 1)
        )
    embedding = into_qubits(chain.spins)
    found = embedding.T @ dense.matrix(chain.hamiltonian) @ embedding
    assert_allclose(found + chain.constant * np.eye(len(found)), wanted, atol=1e-9)


@small_clusters
def test_the_exact_solver_agrees_with_a_dense_one_on_the_qubits(case):
    cluster = box(*case)
    bare, full = cluster.bare_states(), dense.matrix(cluster.hamiltonian)
    # A slight field parts the degenerate levels of different Sz.
    split = 1e-9 * np.diag(np.bitwise_count(np.arange(len(full))))
    vectors = np.linalg.eigh(full + split)[1].T
    ground = vectors[np.argmax(np.abs(bare.overlaps(vectors)[0]) > 1e-6)]
    span = np.linalg.qr(dressed_guesses(bare, ground).T)[0]
    heaviest = np.argsort(-np.linalg.norm(vectors.conj() @ span, axis=1))[: bare.particles]
    states = np.array([ground, *vectors[heaviest]])
    wanted = block_diagonalise(subspace_of(bare, states, states.conj() @ full @ states.T))
    found = block_diagonalise(solve_exactly(cluster, bare).subspace)
    assert found.ground_energy == pytest.approx(wanted.ground_energy, abs=1e-9)
    for name in ("matrix", "amplitudes", "moments"):
        assert_allclose(getattr(found, name), getattr(wanted, name), atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "case",
    [
        ([5], ladder(0.4)),
        ([6], spin_one("chain", 4.0) | {"exchange": [{"J": 1.0, "dm": [0, 0, 0.3]}]}),
        ([5], spin_one("chain", 6.0, field=[0.5, 0.3, 0.2])),
    ],
)
def test_the_filtered_iteration_agrees_with_whole_diagonalisation(case, monkeypatch):
    cluster, found = box(*case), []
    for size in (20, 10**6):
        monkeypatch.setattr(krylov, "DENSE_SIZE", size)
        found.append(block_diagonalise(solve_exactly(cluster, cluster.bare_states()).subspace))
    assert_allclose(found[0].matrix, found[1].matrix, atol=1e-8)


@small_clusters
def test_circuits_make_the_bare_states_and_their_superpositions(case):
    bare = box(*case).bare_states()
    vectors = np.array([bare.vector(state) for state in range(len(bare))])
    made = np.array([prepared(bare.qubits, bare.circuit(state)) for state in range(len(bare))])
    overlaps = bare.overlaps(made)
    assert_allclose(overlaps / overlaps[0, 0], np.eye(len(bare)), atol=1e-9)
    for (first, second), phase in zip(
        itertools.combinations(range(len(bare)), 2), itertools.cycle([1j, -1, -1j])
    ):
        wanted = (vectors[first] + phase * vectors[second]) / np.sqrt(2)
        made = prepared(bare.qubits, bare.superposition(first, second, phase))
        assert abs(np.vdot(wanted, made)) == pytest.approx(1)


def test_a_dimer_is_prepared_with_two_rotations_of_two_qubits():
    rotations = box([1], ladder(0.3)).bare_states().preparation
    assert sum(len(word.sites) == 2 for word, _ in rotations) == 2


@small_clusters
def test_the_first_order_and_the_symmetries_are_those_of_the_vectors(case):
    cluster = box(*case)
    bare = cluster.bare_states()
    vectors = np.array([bare.vector(state) for state in range(len(bare))])
    among = vectors.conj() @ dense.matrix(cluster.hamiltonian) @ vectors.T
    energy, matrix = bare.first_order(cluster.spin_hamiltonian)
    assert energy == pytest.approx(among[0, 0].real)
    assert_allclose(matrix, among[1:, 1:] - energy * np.eye(bare.particles), atol=1e-10)
    for motion in cluster.qubit_symmetries:
        images = vectors[[bare.moved(state, motion) for state in range(len(bare))]]
        assert_allclose(
            bare.phases(motion)[:, None] * images[:, permuted_states(motion)], vectors, atol=1e-10
        )


@pytest.mark.parametrize(
    ("model", "reference", "groups", "sz"),
    [
        (ladder(0.5), {}, ((0, 1),), [1, 0, -1]),
        (ladder(0.5, field=[0, 0, 1.0]), {}, ((0, 1),), [1, 0, -1]),
        (ladder(0.5, field=[0, 0, 3.0]), {}, ((0, 1),), [-1, -1]),
        (ladder(0.2, spin=1), {}, ((0, 1),), [1, 0, -1]),
        (ladder(0.2, spin=1), {"flavours": 8}, ((0, 1),), [2, 1, 1, 0, 0, -1, -1, -2]),
        (ladder(0.2, spin=1, anisotropy={"D": 9.0}), {}, ((0,), (1,)), [1, -1, 1, -1]),
        (alternating_chain(0.3, 1.0), {}, ((0, 1),), [1, 0, -1]),
        (spin_one("chain", 4.0, field=[0, 0, 3.0]), {}, ((0,),), [1, -1]),
        (spin_one("chain", 9.0) | {"spin": 2}, {}, ((0,),), [1, -1]),
        (xxz("chain", 0.2, spin=2.5, field=[0, 0, 9.0]), {}, ((0,),), [-1]),
        (xxz("square", 0.3), ORDERED, ((0,),), [-1, 1]),
    ],
)
def test_the_natural_units_and_their_flavours(model, reference, groups, sz):
    chosen = magnet(model, reference).reference
    assert tuple(tuple(sorted(group)) for group in chosen.groups) == groups
    assert [flavour.sz for flavour in chosen.flavours] == sz


def test_a_plaquette_has_its_lowest_triplet():
    lattice = {"translations": [[2, 0]], "sites": [[0, 0], [1, 0], [1, 1], [0, 1]]}
    ring = [bond(1.0, site, (site + 1) % 4, 0) for site in range(4)]
    model = {"lattice": lattice, "exchange": [*ring, bond(0.1, 1, 0, 1)]}
    chosen = magnet(model, {"groups": [[0, 1, 2, 3]]}).reference
    assert [flavour.spin for flavour in chosen.flavours] == [1, 1, 1]
    assert chosen.level_spacings == pytest.approx([1.0] * 4)


@pytest.mark.parametrize(
    ("model", "cell"),
    [
        (xxz("square", 0.3), [[1, 1], [1, -1]]),
        (xxz("square", 0.3, -1.0), [[1, 0], [0, 1]]),
        (xxz("honeycomb", 0.3), [[1, 0], [0, 1]]),
        (xxz("cubic", 0.3), [[1, 1, 0], [1, -1, 0], [1, 0, 1]]),
        (xxz("triangular", 0.1, field=[0, 0, 1.5]), [[2, 1], [1, 2]]),
    ],
)
def test_the_magnetic_cell_is_found(model, cell):
    assert magnet(model, ORDERED).magnetic_cell == MagneticCell.spanned_by(cell)


def test_the_ordered_moment_of_the_mean_field_has_its_closed_form():
    # A spin of -ΣZZ - h·ΣX with four neighbours tilts to ⟨X⟩ = h/4.
    moments = magnet(xxz("square", 0, -4.0, field=[2.0, 0, 0]), ORDERED).reference.moments
    assert_allclose(moments, [[0.25, 0, np.sqrt(15) / 4]], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_without_order_the_mean_field_keeps_the_symmetry_beyond_its_own_critical_point(seed):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    J = axes @ np.diag([-1.25, 0, 0.2]) @ axes.T
    moments = magnet(
        {"lattice": "square", "exchange": [{"J": J}], "field": 2 * axes[:, 2]}
    ).reference.moments
    assert_allclose(moments[0], axes[:, 2], atol=1e-7)


@pytest.mark.parametrize(("dimension", "counts"), [(2, [1, 3, 4, 7]), (3, [1, 7, 13, 35])])
def test_there_are_as_many_magnetic_cells_as_sublattices(dimension, counts):
    cells = list(magnetic_cells(dimension, 4))
    assert np.bincount([len(cell) for cell in cells])[1:].tolist() == counts
    rng = np.random.default_rng(0)
    for cell in cells:
        shear = np.triu(rng.integers(-2, 3, (dimension,) * 2), 1) - np.eye(dimension, dtype=int)
        assert MagneticCell.spanned_by(shear @ cell.vectors) == cell
        shifts = rng.integers(-3, 4, (len(cell), dimension)) @ cell.vectors
        assert cell.numbers(cell.origins + shifts).tolist() == list(range(len(cell)))
