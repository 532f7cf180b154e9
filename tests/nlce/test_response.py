"""Clusters' Green's functions against dense matrices, and the fit that finds their poles."""

from functools import reduce
from operator import matmul

import numpy as np
import pytest
import scipy

from nlce.exact.lanczos import Lanczos
from nlce.exact.response import exact_response
from nlce.models.spins import sigma
from nlce.poles import LADDER
from nlce.reduction.green.channels import channels_of, pivoted
from nlce.reduction.green.continuation import positive_poles
from tests.magnets import SMALL, box
from tests.support import cluster

Z = np.array([0.3 + 0.4j, 2.5 + 0.4j, -1 + 0.6j])


def dense_green(finite, z):
    """G[z, site, operator, site, operator] from all eigenstates, and from its definition."""
    operators = sigma(finite.spins)
    matrix = np.zeros(operators.shape[-2:], complex)
    for word, value in finite.spin_hamiltonian.terms:
        pairs = zip(word.letters, word.sites, strict=True)
        factors = [operators[site, "XYZ".index(letter)] for letter, site in pairs]
        matrix += value * reduce(matmul, map(scipy.sparse.csr_array, factors)).toarray()
    energies, states = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    up, down = (
        rows @ (operators @ states[:, 0]) @ states[:, 1:].conj() for rows in (LADDER, LADDER.conj())
    )
    gaps = energies[1:] - energies[0]
    forward = np.einsum("ian,zn,jbn->ziajb", up.conj(), 1 / (z[:, None] - gaps), up)
    return forward - np.einsum("ian,zn,jbn->ziajb", down, 1 / (z[:, None] + gaps), down.conj())


CLUSTERS = {
    "parity": lambda: cluster([5], J=0.4),
    "beyond the dense limit": lambda: cluster([9], J=0.8, hl=0.3),
    "complex": lambda: cluster([3, 2], terms={"Z": -1, "XY": 0.2, "XX": 0.1, "Y": 0.2}),
    **{
        name: lambda name=name: box(*SMALL[name])
        for name in ("dimers", "dimers in a tilted field, with dm", "Néel")
    },
}


@pytest.mark.parametrize("name", CLUSTERS)
def test_poles_give_the_green_function_of_the_definition(name, monkeypatch):
    monkeypatch.setattr("nlce.exact.response.STEPS", 16)  # so that 9 sites take the Lanczos method
    finite = CLUSTERS[name]()
    poles, left = exact_response(finite).response.poles, dense_green(finite, Z)
    for channel in channels_of(finite.model):
        size = len(channel.operators)
        ours = channel.green(poles, Z).reshape(len(Z), finite.sites, size, finite.sites, size)
        for copy in channel.copies:
            sites = range(finite.sites)
            left[np.ix_(range(len(Z)), sites, copy, sites, copy)] -= ours
    assert np.abs(left).max() < (1e-4 if finite.sites == 9 else 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_lanczos_has_the_moments_of_the_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(80, 80)) + 1j * rng.normal(size=(80, 80))
    matrix = (matrix + matrix.conj().T) / 25
    starts = rng.normal(size=(3, 80)) + 0j
    starts[2] = starts[0] - starts[1]  # the spins of a singlet are dependent in this way
    energies, amplitudes = Lanczos(lambda rows: rows @ matrix.T, starts.copy(), 5).levels()
    assert len(energies) == 10
    for power in range(10):
        expected = starts.conj() @ np.linalg.matrix_power(matrix, power) @ starts.T
        assert amplitudes.conj().T * energies**power @ amplitudes == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_pivoting_twice_gives_the_matrix_back(seed):
    rng = np.random.default_rng(seed)
    matrix, basis = rng.normal(size=(5, 5)) + 1j, np.linalg.qr(rng.normal(size=(5, 2)))[0]
    once = pivoted(matrix, basis @ basis.T)
    assert basis.T @ once @ basis == pytest.approx(np.linalg.inv(basis.T @ matrix @ basis))
    assert pivoted(once, basis @ basis.T) == pytest.approx(matrix)


def test_the_fit_parts_a_level_from_a_continuum():
    z = np.append(0, np.arange(-3, 7, 0.5) + 0.7j)
    places = np.append(1.5, np.linspace(3, 5, 400))
    weights = np.append(0.6, np.full(400, 0.001))
    green = (1 / (z[:, None] - places) - 1 / (z[:, None] + places)) @ weights
    fitted = positive_poles(z, green[:, None, None], np.eye(1), 1e-13)
    level, *others = np.argsort(fitted.places)
    assert fitted.places[level] == pytest.approx(1.5, abs=1e-6)
    assert abs(fitted.rows[level, 0]) ** 2 == pytest.approx(0.6, abs=1e-5)
    assert fitted.spreads[level] < 0.01 < fitted.spreads[others].min()
