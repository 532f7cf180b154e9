"""[wannier] and [tangent] against free fermions and dense diagonalization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import reference
from tests.nlce import dense
from tests.support import cluster, solve

CHIRAL = {"Z": -1, "XX": -0.3, "XY": 0.1, "YX": -0.1}
BOTH = {"method": ["vqe", "ed"]}
BAND = ("ground_energy", "omega", "mean_omega", "gap", "fourier_coefficient")


def modes(k_over_pi, coupling, h=1.0):
    return 2 * np.abs(h - coupling * np.exp(1j * np.pi * k_over_pi))


def vacuum(sites, shift, coupling, h=1.0):
    return -modes((2 * np.arange(sites) + shift) / sites, coupling, h).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0.5, 0.9])
def test_the_magnon_band_from_one_state(coupling):
    result = solve(model={"lattice": "chain", "J": coupling}, wannier={"sites": 9})
    point, k = result.isel(point=0, band=0), result["k_over_pi"].values[:, 0]
    # An odd state's fermions are periodic, and the ground state's antiperiodic.
    truth = modes(k, coupling) + vacuum(9, 0, coupling) - vacuum(9, 1, coupling)
    assert_allclose(point["omega_exact"], truth, atol=1e-9)
    assert_allclose(point["omega"], truth, atol=1e-6, rtol=0)
    assert point["gap"] == pytest.approx(truth[0], abs=1e-6)
    assert point["mean_omega"] == pytest.approx(truth.mean(), abs=1e-6)
    coefficient = -(truth * np.cos(np.pi * k)).mean()
    assert point["fourier_coefficient"] == pytest.approx(coefficient, abs=1e-6)
    assert 0.99 <= point["weight"] / point["weight_exact"] <= 1 + 1e-6
    assert point["warnings"].item() == "{}"


@pytest.mark.slow
def test_the_soliton_band_from_one_state():
    model, options = {"lattice": "chain", "J": 1, "h": 0.5}, {"sites": 9, "excitation": "soliton"}
    point = solve(model=model, wannier=options).isel(point=0, band=0)
    shifts = [vacuum(9, m % 2, 1, 0.5) - vacuum(9, 1, 1, 0.5) for m in range(18)]
    truth = modes(np.arange(18) / 9, 1, 0.5) + shifts
    assert_allclose(point["omega_exact"], truth, atol=1e-9)
    assert_allclose(point["omega"], truth, atol=1e-6, rtol=0)
    assert 0.99 <= point["weight"] / point["weight_exact"] <= 1 + 1e-6
    assert point["warnings"].item() == "{}"


@pytest.mark.slow
def test_the_bands_error_falls_with_depth_and_is_owned_up_to():
    options = {"sites": 9, "layers": [1, 2, 3, 4], "restarts": 1}
    model = {"lattice": "chain", "J": 0.5}
    result = solve(model=model, wannier=options)
    errors = abs(result["omega"] - result["omega_exact"]).max(["k", "band"]).values
    assert (errors[1:] < errors[:-1] / 2).all()
    exact = solve(model=model, wannier={"sites": 9}, solver={"method": "ed"}).isel(point=0)
    for name in (*BAND, "weight", "momentum_weight"):
        deviation = abs(result[name] - exact[name].drop_vars("J"))
        error = result[f"{name}_error"].sel(error="solver")
        assert (error >= deviation).all(), name
        assert error.max() < 0.2, name
    assert (result["omega_error"].sel(error="solver").max(["k", "band"]) < 2 * errors).all()


def test_a_chiral_magnon_has_the_right_sign_of_momentum():
    model = {"lattice": "chain", "terms": CHIRAL}
    result = solve(model=model, wannier={"sites": 5, "restarts": 1}, solver=BOTH)
    levels = dense.ring_levels(cluster((5,), periodic=True, terms=CHIRAL).hamiltonian)
    truth = [levels[m][0 if m else 1] - levels[0][0] for m in range(5)]
    assert truth[1] - truth[4] > 0.5
    assert_allclose(result["omega"][..., 0], [truth] * 2, atol=1e-4)
    assert result["gap"].values == pytest.approx(min(truth), abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "bound"),
    [({"J": 1.0}, 1e-8), ({"terms": CHIRAL}, 1e-3), ({"J": 0.5, "hl": 0.3}, 1e-3)],
)
def test_the_lowest_level_at_each_momentum_of_a_ring(keys, bound):
    point = solve(model={"lattice": "chain", **keys}, tangent={"cells": [8]}).isel(point=0)
    numbers = np.rint(4 * point["k_over_pi"].values[:, 0]) % 8
    found = [point["energy"].values[numbers == m][0] for m in range(8)]
    levels = dense.ring_levels(cluster((8,), periodic=True, **keys).hamiltonian)
    assert_allclose(found, [sector[0] for sector in levels], atol=bound, rtol=0)


@pytest.mark.slow
def test_more_support_finds_more_levels_and_none_lies_below_the_truth():
    options = {"cells": [8], "support": [1, 4], "levels": 40}
    result = solve(model={"lattice": "chain", "J": 1.0}, tangent=options)
    truth = np.linalg.eigvalsh(dense.matrix(cluster((8,), periodic=True, J=1.0).hamiltonian))
    excess = result["energy"].values[:, :40] - truth[:40]
    assert excess.min() > -1e-8
    assert excess[1].max() < 1e-6
    assert excess[0].max() > 0.1


def test_the_lowest_levels_of_a_torus():
    options = {"cells": [3, 3], "support": 2}
    result = solve(model={"lattice": "square", "J": 1 / 3}, tangent=options, solver=BOTH)
    full = dense.matrix(cluster((3, 3), periodic=True, J=1 / 3).hamiltonian)
    assert_allclose(result["energy"][:, :5], [np.linalg.eigvalsh(full)[:5]] * 2, atol=1e-3)


def test_the_heisenberg_rings_multiplets_and_poles():
    model, options = {"name": "heisenberg", "lattice": "chain"}, {"cells": [8], "support": 2}
    result = solve(model=model, tangent=options, solver=BOTH).isel(level=slice(5))
    ring = cluster((8,), periodic=True, name="heisenberg")
    energies, vectors = np.linalg.eigh(dense.matrix(ring.hamiltonian))
    staggered = sum((-1) ** j * dense.word_matrix("Z", [j], 8) for j in range(8))
    pole = np.linalg.norm(vectors[:, 1:4].conj().T @ staggered @ vectors[:, 0]) ** 2 / 8
    assert_allclose(result["energy"], [energies[:5]] * 2, atol=1e-4)
    assert result["spin"].values.tolist() == [[0, 1, 1, 1, 0]] * 2
    assert result["k_over_pi"].values[..., 0].tolist() == [[0, 1, 1, 1, 1]] * 2
    assert_allclose(result["pole_weight"].sum("level"), pole, rtol=1e-3)


@pytest.mark.slow
def test_the_kagome_torus():
    model, options = {"name": "heisenberg", "lattice": "kagome"}, {"cells": [2, 2], "support": 2}
    result = solve(model=model, tangent=options, solver=BOTH).isel(level=slice(10))
    found, exact = result.isel(point=0), result.isel(point=1)
    assert exact["ground_energy"] == pytest.approx(reference.KAGOME_12, abs=1e-6)
    assert found["ground_energy"] == pytest.approx(reference.KAGOME_12, rel=1e-3)
    assert_allclose(found["energy"], exact["energy"], atol=1e-2, rtol=0)
    assert found["spin"].values.tolist() == exact["spin"].values.tolist()
    assert result.attrs["solved"] == 3  # the singlets lead to the ground state, with no search
    error = found["energy_error"].sel(error="solver")
    assert (abs(found["energy"].values - exact["energy"].values) <= error).all()


def test_an_antiferromagnets_gap_is_at_the_zone_edge():
    model = {"lattice": "chain", "J": -0.5}
    result = solve(model=model, wannier={"sites": 6, "restarts": 1}, solver=BOTH)
    levels = np.linalg.eigvalsh(dense.matrix(cluster((6,), periodic=True, J=-0.5).hamiltonian))
    assert_allclose(result["gap"], levels[1] - levels[0], atol=1e-6)


@pytest.mark.parametrize("kind", [{"wannier": {"sites": 6}}, {"cluster": {"cells": [9]}}])
def test_a_polarised_state_that_is_not_the_ground_state_is_named(kind):
    model = {"lattice": "chain", "terms": {"Z": -1, "XX": [-0.1, -0.8], "YY": -0.8}}
    stable, unstable = solve(model=model, solver={"method": "ed"}, **kind)["warnings"].values
    assert "not-the-ground-state" in unstable
    assert "not-the-ground-state" not in stable
