"""Finite clusters away from the Ising model: each number is right, or the result says why not."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows.engine.preparation import prepare_run
from flows.reading import result_of
from flows.reports.document import document
from flows.reports.spreadsheets import tables
from flows.studies import checks
from nlce.exact.spectrum import Torus
from nlce.exact.spin import conserves_spin
from tasks.problems.ring_state import RingState
from tests.nlce import dense
from tests.support import cluster, solve

BOTH = {"method": ["vqe", "ed"]}
EXACT = {"method": "ed"}
NEEL = {"Z": -1.0, "ZZ": 1.0}
HEISENBERG = {"name": "heisenberg", "lattice": "chain"}
FERROMAGNET = HEISENBERG | {"J": -1.0, "h": 0.25}


def chain(**keys):
    return {"lattice": "chain", **keys}


def exchange(strength, neighbour=1):
    return [{"pauli": 2 * a, "strength": strength, "neighbour": neighbour} for a in "XYZ"]


def warnings(result):
    return [json.loads(text) for text in result["warnings"].values]


def notes(result):
    return " ".join(json.loads(result.attrs["notes"]))


def as_json(result):
    return document(result_of(result.assign_attrs(store="", group="")))


def solver_error(result, name):
    return result[f"{name}_error"].sel(error="solver").values


FRUSTRATED = [{"pauli": "Z", "strength": -0.14}, *exchange(-0.25), *exchange(0.125, 2)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "sites", "energy"), [(NEEL, 6, -6), (FRUSTRATED, 8, -2.26710678)]
)
def test_a_ground_state_in_another_sector_is_found(terms, sites, energy):
    campaign = {"model": chain(terms=terms), "tangent": {"cells": [sites]}}
    result = solve(**campaign)
    assert result["ground_energy"].item() == pytest.approx(energy, abs=1e-7)
    assert warnings(result) == [{}]
    assert "product states" in notes(result)
    assert solve(**campaign).attrs["solved"] == 0


@pytest.mark.parametrize(
    ("lattice", "cells", "terms"),
    [
        ("chain", [5], {"Z": -0.3, "XX": 0.8, "YY": 0.8, "ZZ": 0.4, "XY": 0.3, "YX": -0.3}),
        ("chain", [5], {"Z": -0.3, "XX": 0.8, "YY": 0.8001, "ZZ": 1.1}),
        ("chain", [5], {"Z": -0.4, "X": 0.01, "ZZ": 1.0}),
        ("ladder", [3], {"Z": -0.5, "XX": 0.7, "YY": 0.2, "ZZ": 0.9}),
    ],
)
def test_the_error_of_every_level_covers_the_truth(lattice, cells, terms):
    result = solve(model={"lattice": lattice, "terms": terms}, tangent={"cells": cells})
    torus = cluster(cells, lattice, periodic=True, terms=terms)
    truth = np.linalg.eigvalsh(dense.matrix(torus.hamiltonian))
    found, errors = result["energy"].values[0], solver_error(result, "energy")[0]
    assert abs(found[0] - truth[0]) <= errors[0] < 1e-4
    assert (np.abs(found[:, None] - truth).min(axis=1) <= errors).all()
    assert warnings(result) == [{}]


def test_a_ground_state_that_no_circuit_reaches_is_named():
    model, options = chain(terms=FRUSTRATED), {"cells": [8], "insert": "last", "layers": 1}
    result = solve(model=model, tangent=options, solver={"max_iterations": 0})
    assert result["ground_energy"].item() > -2.2
    assert "-2.2671068" in warnings(result)[0]["not-the-ground-state"]


def test_a_singlet_that_the_support_cannot_reach_is_noted():
    result = solve(model=HEISENBERG, tangent={"cells": [6]})
    assert_allclose(result["energy"][0, :4], [-11.2111, *[-8.4721] * 3], atol=1e-4)
    assert "absent lies at -6 (" in notes(result)
    assert "only triplets" in notes(result)
    assert warnings(result) == [{}]
    wider = solve(model=HEISENBERG, tangent={"cells": [6], "support": 2})
    assert wider["energy"][0, 4] == pytest.approx(-6)
    assert "at -6 (" not in notes(wider)


def test_an_odd_ring_has_half_integer_spins():
    result = solve(model=HEISENBERG, tangent={"cells": [7]}, solver=EXACT)
    levels = as_json(result)["points"][0]["levels"]
    assert [level["energy"] for level in levels[:4]] == pytest.approx([-11.420717] * 4)
    assert [level["spin"] for level in levels[:5]] == [0.5, 0.5, 0.5, 0.5, 1.5]


def test_a_uniform_field_keeps_the_spin():
    for point in as_json(solve(model=FERROMAGNET, tangent={"cells": [4]}, solver=BOTH))["points"]:
        assert json.dumps([level["spin"] for level in point["levels"][:5]]) == "[2, 2, 2, 2, 2]"
    assert not conserves_spin(cluster([4], terms={"Z": -1, "XX": 1, "YY": 1}).hamiltonian)


def test_every_multiplet_of_a_ring_is_counted():
    spins = Torus(cluster([5], periodic=True, name="heisenberg", J=-1.0)).exact(32).spin
    assert dict(zip(*np.unique(spins, return_counts=True), strict=True)) == {
        0.5: 10,
        1.5: 16,
        2.5: 6,
    }


def test_stored_levels_without_spins_get_them_and_are_not_solved_again(monkeypatch):
    campaign = {"model": HEISENBERG, "tangent": {"cells": [5]}, "solver": EXACT}
    with monkeypatch.context() as patch:
        patch.setattr("nlce.exact.spectrum.conserves_spin", lambda hamiltonian: False)
        assert solve(**campaign)["spin"].isnull().all()
    result = solve(**campaign)
    assert (result.attrs["solved"], result["spin"].values[0, 0]) == (0, 0.5)


def test_a_ferromagnets_magnon_stays_a_single_flip():
    result = solve(model=FERROMAGNET, wannier={"sites": 6, "restarts": 1}, solver=BOTH)
    for name in ("omega", "omega_exact"):
        assert_allclose(result[name][..., 0], [[0.5, 2.5, 6.5, 8.5, 6.5, 2.5]] * 2, atol=1e-10)
    for name, value in {"gap": 0.5, "fourier_coefficient": 2, "weight": 1}.items():
        assert_allclose(result[name], value, atol=1e-10)
    assert warnings(result) == [{}, {}]


@pytest.mark.parametrize("anisotropy", [1e-9, 1e-3])
def test_three_flips_below_the_magnon_are_named_where_sz_does_not_keep_them_out(anisotropy):
    model = chain(terms={"Z": -0.25, "XX": -1, "YY": -1 + anisotropy, "ZZ": -1})
    result = solve(model=model, wannier={"sites": 6, "restarts": 1})
    assert result["omega"][0, 3, 0] < 8
    assert list(warnings(result)[0]) == ["band-not-isolated"]


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "field", "is_right"), [(-0.1, 1, True), (-1, 0.25, False)])
def test_stored_circuits_that_could_change_sz_are_reused_if_they_did_not(
    coupling, field, is_right, monkeypatch
):
    campaign = {"model": HEISENBERG | {"J": coupling, "h": field}}
    campaign["wannier"] = {"sites": 6, "restarts": 1}
    with monkeypatch.context() as patch:
        patch.setattr("nlce.models.pauli.Hamiltonian.conserves_sz", False)
        solve(**campaign)
    result = solve(**campaign)
    assert (result.attrs["solved"] == 0) == is_right
    assert result["omega"][0, 3, 0] == pytest.approx(2 * field - 8 * coupling, abs=1e-6)


def test_a_state_of_many_flips_below_the_band_is_noted():
    model = chain(terms={"Z": -0.05, "ZZ": -1.0, "XX": -0.01, "YY": -0.01})
    result = solve(model=model, wannier={"sites": 5}, solver=EXACT)
    assert "The lowest excitation, 0.5 above" in notes(result)  # all five spins flipped
    assert warnings(result) == [{}]


def test_a_negative_gap_is_blamed_on_the_circuit_that_caused_it():
    result = solve(model=chain(J=1.5), wannier={"sites": 8, "layers": 2, "restarts": 1})
    [found] = warnings(result)
    assert "the exact one is 0.0194" in found["negative-gap"]
    assert "wannier.layers" in found["negative-gap"]
    assert {"inaccurate-circuit", "beyond-polarised-phase"} < found.keys()
    assert abs(result["gap"].item() - 0.019445) <= solver_error(result, "gap").item()


@pytest.mark.parametrize("kind", [{"wannier": {"sites": 4}}, {"cluster": {"cells": [4]}}])
def test_a_negative_gap_is_blamed_on_the_model_that_has_one(kind):
    [found] = warnings(solve(model=HEISENBERG | {"h": 1.0}, solver=EXACT, **kind))
    assert "is not the ground state" in found["negative-gap"]


def test_a_soliton_needs_the_ordered_phase():
    options = {"sites": 5, "excitation": "soliton"}
    result = solve(model=chain(J=1, h=[0.5, 2.0]), wannier=options, solver=EXACT)
    assert [list(found) for found in warnings(result)] == [[], ["beyond-ordered-phase"]]


@pytest.mark.parametrize(
    "kind",
    [{"wannier": {"sites": 6, "restarts": 1}}, {"tangent": {"cells": [6], "insert": "last"}}],
)
def test_the_iteration_limit_is_named(kind):
    cut_off, free = warnings(
        solve(model=chain(J=0.8), solver={"max_iterations": [2, 4000]}, **kind)
    )
    assert "iteration-limit" in cut_off
    assert not free


def test_a_shallow_ring_circuit_is_named():
    result = solve(model=chain(J=1), tangent={"cells": [8], "layers": 1, "insert": "last"})
    assert "tangent.layers" in warnings(result)[0]["inaccurate-circuit"]


def test_the_critical_rings_lowest_level_is_given():
    result = solve(model=chain(J=1), cluster={"cells": [10], "periodic": True}, solver=EXACT)
    is_listed = result["excitations"].min() == pytest.approx(0.157403, abs=1e-6)
    assert is_listed != ("0.157403" in notes(result))


def test_a_shallow_cluster_circuit_says_how_far_off_it_is():
    solver = {"ansatz": "qca", "generators": 1, "cost": "energy"}
    options = {"cells": [6], "periodic": True}
    result = solve(model=chain(terms={"Z": -1.0, "XX": -3.0}), cluster=options, solver=solver)
    assert result["ground_energy_exact"].item() == pytest.approx(-18.50454, abs=1e-5)
    message = warnings(result)[0]["inaccurate-circuit"]
    assert "by 10.9" in message
    assert "solver.generators" in message


def test_a_good_cluster_circuit_is_covered_by_its_errors_and_not_warned_of():
    result = solve(model=chain(J=0.4, hl=0.2), cluster={"cells": [5]})
    for name in ("ground_energy", "excitations"):
        deviation = abs(result[name] - result[f"{name}_exact"]).values
        assert (deviation <= solver_error(result, name)).all()
        assert solver_error(result, name).max() < 2 * deviation.max()
    assert warnings(result) == [{}]


@pytest.mark.parametrize(
    "campaign",
    [
        {"model": chain(terms={"Z": -1, "XX": -0.3, "YY": 0.1}), "wannier": {"sites": 4}},
        {"model": chain(terms=NEEL), "tangent": {"cells": [4]}},
        {"model": chain(J=0.3), "cluster": {"cells": [4], "periodic": True}},
    ],
)
def test_checks_that_run_as_tasks_give_the_same_result(campaign, monkeypatch):
    on_the_spot = solve(**campaign)
    monkeypatch.setattr(checks, "ON_THE_SPOT_SITES", 2)
    as_tasks = solve(**campaign)
    assert as_tasks.attrs["solved"] > 0
    assert as_tasks.equals(on_the_spot)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (
            {"wannier": {"sites": 4, "restarts": 1}},
            [
                "051dd556",
                "2b0d6daf",
                "4407a5d7",
                "452e98cd",
                "6e56c9b5",
                "921adab5",
                "db13f457",
                "de0a8ad9",
            ],
        ),
        ({"tangent": {"cells": [4]}}, ["1e8b70c1", "b7dd3dfc", "f42cce7e"]),
    ],
)
def test_the_keys_of_released_stores_are_kept(kind, keys):
    run = prepare_run({"model": chain(J=0.5)} | kind, store="store", inline=True)
    assert sorted(job.key[:8] for job in run.study.all_jobs(run.ledger)) == keys


def test_a_device_measures_the_state_that_the_search_found():
    options, device = (
        {"cells": [4], "layers": 1, "insert": "last"},
        {"backend": "aer", "shots": 50_000},
    )
    campaign = {"model": chain(terms={"Z": -0.5, "ZZ": 1.0}), "tangent": options, "device": device}
    result = solve(**campaign)
    assert result["ground_energy"].item() == pytest.approx(-4, abs=0.1)
    run = prepare_run(campaign, store="store", inline=True)
    trained = [source.training for _, source in run.study.sources(0, run.ledger)]
    assert all(isinstance(state, RingState) and state.preparation.flips == 2 for state in trained)


def test_the_errors_of_weights_reach_json_and_csv():
    result = solve(model=chain(J=0.3), wannier={"sites": 4, "restarts": 1})
    point, written = as_json(result)["points"][0], "".join(tables(result_of(result)).values())
    for name in ("weight", "momentum_weight", "mean_omega", "fourier_coefficient"):
        assert np.shape(point[f"{name}_error"]["solver"]) == np.shape(point[name])
        assert f",{name}_error_solver," in written


def test_the_json_holds_no_negative_zero_and_no_nan():
    result = solve(model=chain(J=0.3, hl=-0.0), tangent={"cells": [4]}, solver=EXACT)
    result["k_over_pi"] *= -1
    result["energy_error"] *= np.nan
    numbers = []
    text = json.dumps(as_json(result), allow_nan=False)
    json.loads(text, parse_float=lambda digits: numbers.append(float(digits)))
    assert {math.copysign(1, number) for number in numbers if number == 0} == {1}
    assert as_json(result)["points"][0]["levels"][0]["energy_error"]["solver"] is None
