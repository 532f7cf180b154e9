"""Models on which an expansion can go wrong: the result is right, or it says what is wrong."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows.history import History
from flows.studies.ledger import Ledger
from nlce.clusters.cluster import supercell
from nlce.subspace import Solution
from quantum.training.vqe import Vqe
from storage.store import Store
from tasks.execute import execute
from tasks.problems.circuit import Training
from tasks.problems.problem import Job
from tests.support import solve

EXACT = {"method": "ed"}
FERROMAGNET = {"name": "heisenberg", "lattice": "chain", "J": -1.0, "h": 0.25}
LINE = {"k_over_pi": [0, 0.5, 1]}


def expand(model, max_sites, solver=EXACT, **tables):
    result = solve(model=model, expansion={"max_sites": max_sites}, solver=solver, **tables)
    return result.isel(point=0)


def warnings(point):
    return json.loads(point["warnings"].item())


def frustrated_ferromagnet(field):
    """J1 = -1 and J2 = 1/2. A magnon is stable above a field of 1/4, a bound pair above 1/3."""
    terms = [{"pauli": "Z", "strength": -field / 2}]
    for pauli in ("XX", "YY", "ZZ"):
        terms.append({"pauli": pauli, "strength": -0.25})
        terms.append({"pauli": pauli, "strength": 0.125, "neighbour": 2})
    return {"lattice": "chain", "terms": terms}


@pytest.mark.parametrize("solver", [EXACT, {}, {"cost": "energy"}])
def test_bound_pairs_below_the_polarised_state_are_found(solver):
    found = warnings(expand(frustrated_ferromagnet(0.28), 5, solver))
    assert list(found) == ["not-the-ground-state"]
    assert "-0.2785" in found["not-the-ground-state"]


def test_a_bound_pair_below_the_band_is_noted_but_is_no_fault():
    near, far = (expand(frustrated_ferromagnet(field), 5) for field in (0.35, 0.6))
    assert warnings(near) == warnings(far) == {}
    assert near["gap"] == pytest.approx(0.1)
    assert "bound state of several flips" in near.attrs["notes"]
    assert far.attrs["notes"] == "[]"


@pytest.mark.parametrize(
    ("lattice", "coupling", "sites"), [("chain", 0.55, 5), ("square", 0.3, 4), ("kagome", 0.3, 3)]
)
def test_an_antiferromagnet_below_saturation_is_named(lattice, coupling, sites):
    model = {"lattice": lattice, "terms": {"Z": -1, "ZZ": coupling, "XX": -0.02}}
    assert "not-the-ground-state" in warnings(expand(model, sites))


def test_a_cell_too_large_for_a_torus_is_checked_by_product_states():
    cell = {"translations": [[7]], "sites": [[n] for n in range(7)]}
    point = expand({"lattice": cell, "terms": {"Z": -1, "ZZ": 0.6}}, 14)
    assert "a product state lies lower, at -0.6 " in warnings(point)["not-the-ground-state"]


@pytest.mark.parametrize("solver", [{}, {"ansatz": "qca"}, {"method": "adiabatic"}])
def test_a_ferromagnets_circuits_keep_sz(solver):
    point = expand(FERROMAGNET, 6, solver, output=LINE)
    assert_allclose(point["omega"][:, 0], [0.5, 4.5, 8.5], atol=1e-10)
    assert point["energy_per_site"] == pytest.approx(-1.25, abs=1e-10)
    assert point["two_qubit_gates"] == 0
    assert warnings(point) == {}


def test_a_sound_circuit_in_the_store_is_not_replaced_by_the_identity():
    model = {"lattice": "chain", "terms": {"Z": -1, "XX": -0.1, "YY": -0.1}}
    tables = {"model": model, "expansion": {"max_sites": 2}}
    solve("first", **tables)
    point = History(Store.open("first")).study().points[0]
    store = Store.open("store", create=True)
    for length in (1, 2):
        execute(Job(Training(Vqe(supercell(point.model, (length,)), point.solver)), ""), store)
    assert solve(**tables).attrs["solved"] == 0
    assert all(
        Ledger(store).has(job.problem) for job in History(store).study().all_jobs(Ledger(store))
    )


@pytest.mark.slow
def test_a_tilted_ferromagnets_circuits_return_to_the_band():
    point, field = expand(FERROMAGNET | {"hl": 0.1}, 5, {}, output=LINE), np.hypot(0.25, 0.1)
    assert_allclose(point["omega"][:, 0], 2 * field + np.array([0, 4, 8]), atol=1e-4)
    assert warnings(point) == {}
    assert "trained again" in point.attrs["notes"]


def test_magnons_that_are_exact_in_first_order_have_no_error():
    point = expand(FERROMAGNET | {"lattice": "honeycomb"}, 8, output={"k_over_pi": [[0, 0]]})
    assert_allclose(point["omega"][0], [0.5, 12.5])
    assert point["energy_per_site"] == pytest.approx(-1.75)
    assert max(point[f"{name}_error"].max() for name in ("omega", "gap", "energy")) < 1e-10
    assert warnings(point) == {}


@pytest.mark.parametrize(("reach", "max_sites"), [(2, 6), (2, 7), (3, 7), (3, 8), (3, 9), (4, 12)])
def test_orders_that_add_nothing_are_not_read_as_convergence(reach, max_sites):
    bond = {"pauli": "XX", "strength": -0.5, "neighbour": reach}
    point = expand({"lattice": "chain", "terms": [{"pauli": "Z", "strength": -1}, bond]}, max_sites)
    point = point.sel(error="truncation")
    # These are Ising chains that do not touch, and so free fermions.
    for name, error, truth in (("energy_per_site", "energy", -1.06354441), ("gap", "gap", 1.0)):
        assert 1 <= point[f"{error}_error"] / abs(point[name] - truth) < 15


def test_a_strong_diagonal_bond_does_not_hide_the_reach_of_a_long_one():
    """ZZ moves no particle, so the gap converges only as clusters gain room for more XX bonds."""
    terms = [
        {"pauli": "Z", "strength": -1},
        {"pauli": "ZZ", "strength": -0.5},
        {"pauli": "XX", "strength": -0.4, "neighbour": 3},
    ]
    point = expand({"lattice": "chain", "terms": terms}, 9).sel(error="truncation")
    truth = 3.1732  # the expansion to 16 sites gives 3.17322, and a ring of 16 gives 3.17311
    assert 1 <= point["gap_error"] / abs(point["gap"] - truth) < 15


def test_a_small_ladder_has_an_error():
    point = expand({"lattice": "ladder", "J": 0.2}, 4).sel(error="truncation")
    assert abs(point["gap"] - 1.36380) < point["gap_error"] < 0.2  # the gap of 12 sites


def test_untrained_circuits_do_not_extrapolate_to_the_exact_gap():
    model, solver = {"lattice": "square", "J": 0.25}, {"method": "adiabatic", "layers": 1}
    untrained, exact = expand(model, 9, solver), expand(model, 9)
    assert not abs(untrained["gap_extrapolated"] - exact["gap_extrapolated"]) < 0.05
    assert "inaccurate-circuit" in warnings(untrained)


def test_an_extrapolation_ignores_the_refined_subspace(monkeypatch):
    model = {"lattice": "chain", "J": 0.7}
    plain = expand(model, 6, {"layers": 3})
    monkeypatch.setattr("nlce.record.Solution", lambda first, _, **more: Solution(first, **more))
    blind = expand(model, 6, {"layers": 3})
    assert plain["gap_error"].sel(error="solver") > 0 == blind["gap_error"].sel(error="solver")
    assert plain["gap_extrapolated"].item() == blind["gap_extrapolated"].item()


@pytest.mark.slow
def test_a_measured_point_has_no_simulated_extrapolation():
    point = expand({"lattice": "chain", "J": 0.5}, 3, {}, device={"backend": "aer", "shots": 20000})
    assert all(point[f"{name}_extrapolated"].isnull().all() for name in ("energy", "omega", "gap"))


@pytest.mark.parametrize("coupling", [0.3, 0.6, 0.9, 1.0])
def test_the_extrapolated_gap_of_a_chain_is_closer_and_within_its_error(coupling):
    point, truth = expand({"lattice": "chain", "J": coupling}, 9), 2 * (1 - coupling)
    miss = abs(point["gap_extrapolated"] - truth)
    assert miss < abs(point["gap"] - truth) / 4
    assert miss < point["gap_extrapolated_error"] < point["gap_error"].sel(error="truncation")
    miss = abs(point["energy_extrapolated"] - point["energy_exact"])
    assert miss < abs(point["energy_per_site"] - point["energy_exact"])
    assert miss < point["energy_extrapolated_error"]


@pytest.mark.slow
def test_the_square_lattices_critical_coupling():
    model = {"lattice": "square", "J": [0.32, 0.34]}
    result = solve(model=model, expansion={"max_sites": 16}, solver=EXACT)
    assert result["critical_coupling"] == pytest.approx(0.32847, rel=0.01)  # Monte Carlo


@pytest.mark.parametrize("kind", [{"expansion": {"max_sites": 6}}, {"cluster": {"cells": [6]}}])
def test_the_iteration_limit_is_named(kind):
    solver = {"max_iterations": 1, "restarts": 0, "start": "zero"}
    point = solve(model={"lattice": "chain", "J": 0.8}, solver=solver, **kind).isel(point=0)
    assert "max_iterations = 1 ended" in warnings(point)["iteration-limit"]


@pytest.mark.slow
def test_a_tolerance_covers_the_spectral_weight():
    model = {"lattice": "chain", "J": 0.5}
    exact = expand(model, 10)["spectral_weight"]
    bounded = expand(model, 10, {"tolerance": 1e-3, "seed": 1})
    errors = bounded["spectral_weight_error"].sel(error="solver")
    assert (abs(bounded["spectral_weight"] - exact) <= errors).all()
    assert errors.max() <= 1e-3


def test_a_tolerance_on_omega_alone_leaves_the_weight_far_off():
    model, solver = {"lattice": "chain", "J": 0.3}, {"tolerance": 1e-3, "layers": 1}
    exact = expand(model, 6)["spectral_weight"]
    bounded, loose = (
        abs(expand(model, 6, solver | {"bound_weight": bound})["spectral_weight"] - exact).max()
        for bound in (True, False)
    )
    assert bounded < 1e-3 and loose > 1e-2


@pytest.mark.slow
def test_shallow_circuits_are_told_that_their_band_meets_other_states():
    point = expand({"lattice": "chain", "J": 0.8, "hl": 0.3}, 7, {"layers": 3})
    assert "band-not-isolated" in warnings(point)
