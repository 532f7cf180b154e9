import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.exact.solver import diagonalise
from nlce.exact.spectrum import Torus
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.reduction.effective import block_diagonalise, effective_hamiltonian
from tests import reference
from tests.nlce import dense
from tests.support import cluster, exact_subspace

CHIRAL = {"Z": -1, "XX": -0.3, "XY": 0.12, "YX": -0.07}


@pytest.mark.parametrize("seed", range(5))
def test_pauli_algebra_against_kronecker_products(seed):
    rng = np.random.default_rng(seed)
    words = [
        Pauli.on("".join(rng.choice(list("XYZ"), n)), rng.permutation(4)[:n].tolist())
        for n in rng.integers(1, 4, 8)
    ]
    for word in words:
        assert_allclose(word.apply(np.eye(16)).T, dense.word_matrix(*word, 4))
    hamiltonian = Hamiltonian.from_terms(4, zip(words, rng.normal(size=8), strict=True))
    full = dense.matrix(hamiltonian)
    assert_allclose(dense.matrix(hamiltonian.squared()), full @ full, atol=1e-12)
    assert hamiltonian.is_real == (not np.imag(full).any())


@pytest.mark.parametrize(
    ("cells", "lattice", "keys"),
    [
        ((6,), "chain", {"J": 0.7}),
        ((6,), "chain", {"J": -0.7, "h": 2.0}),
        ((4,), "chain", {"J": 0.5, "hl": 0.5}),
        ((5,), "chain", {"J": 0.5, "hl": 0.1}),
        ((3, 2), "square", {"J": 0.328}),
        ((3, 2), "triangular", {"J": -0.15}),
        ((2, 1), "kagome", {"terms": {"Z": -1, "XX": -0.2, "YY": 0.05, "ZZ": 0.1}}),
        ((6,), "chain", {"terms": CHIRAL}),
        # These are large enough for the Krylov solver.
        ((10,), "chain", {"terms": CHIRAL | {"ZZ": 0.1}}),
        ((3, 3), "triangular", {"J": 0.1, "hl": 0.1}),
        ((10,), "chain", {"J": 1e-9, "hl": 1e-9}),
        ((9,), "chain", {"terms": CHIRAL | {"Y": 0.1, "XZ": 0.05}}),
        ((9,), "chain", {"terms": {"Z": -1, "XX": -0.3, "XZ": 0.1}}),
    ],
)
def test_the_exact_solver_against_dense_diagonalization(cells, lattice, keys):
    box = cluster(cells, lattice, **keys)
    found = block_diagonalise(exact_subspace(box))
    truth = effective_hamiltonian(*dense.solver_matrices(box.hamiltonian))
    assert found.ground_energy == pytest.approx(truth.ground_energy, abs=1e-10)
    assert_allclose(found.matrix, truth.matrix, atol=1e-8)


@pytest.mark.parametrize("sites", [7, 8, 12])
def test_the_critical_chain_picks_its_levels_among_three_particle_ones(sites):
    left, modes, right = np.linalg.svd(np.eye(sites) - np.eye(sites, k=1))
    a, _, b = np.linalg.svd(left + right.T)
    chain = cluster((sites,), J=1.0)
    by_sector = block_diagonalise(
        diagonalise(chain.hamiltonian, chain.symmetries, chain.bare_states()).subspace
    )
    by_fermions = block_diagonalise(exact_subspace(chain))
    for found in (by_sector, by_fermions):
        assert found.ground_energy == pytest.approx(-modes.sum(), abs=1e-10)
        assert_allclose(found.matrix, (a @ b * 2 * modes) @ (a @ b).T, atol=1e-8)
    assert_allclose(by_fermions.amplitudes, by_sector.amplitudes, atol=1e-8)


def test_the_published_energy_of_the_open_chain():
    subspace = exact_subspace(cluster((10,), J=1.0), with_particles=False)
    assert subspace.levels()[0] == pytest.approx([reference.OPEN_CHAIN_10], abs=1e-12)


@pytest.mark.parametrize("keys", [{"terms": CHIRAL}, {"J": 0.5, "hl": 0.2}, {"name": "heisenberg"}])
def test_a_ring_has_every_level_at_its_momentum(keys):
    ring = cluster((6,), periodic=True, **keys)
    spectrum = Torus(ring).exact(64)
    for m, levels in enumerate(dense.ring_levels(ring.hamiltonian)):
        at_momentum = np.rint(3 * spectrum.k_over_pi[:, 0]) % 6 == m
        assert_allclose(spectrum.energies[at_momentum], levels, atol=1e-10)


def test_the_published_gaps_of_the_heisenberg_ring():
    spectrum = Torus(cluster((16,), periodic=True, name="heisenberg")).exact(2)
    gaps = spectrum.energies - spectrum.energies[0]
    found = {"triplet": gaps[spectrum.spin == 1][0], "singlet": gaps[spectrum.spin == 0][1]}
    assert found == pytest.approx(reference.HEISENBERG_16_GAPS, abs=1e-4)
