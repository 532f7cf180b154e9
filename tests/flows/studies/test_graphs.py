"""Expansions in graphs, and the point group of boxes, from the campaign to its result."""

import json

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from flows.plan import describe_plan
from flows.studies.expansion.schemes import in_vain
from nlce.errors import InputError
from quantum.settings import SolverSettings
from storage.store import Store, digest
from tests import magnets
from tests.reference import SERIES
from tests.support import solve

ED = {"method": "ed"}
M_POINTS = [[1, 0], [0, 1], [1, -1]]


def expand(model, max_sites, clusters="graphs", solver=ED, **tables):
    expansion = {"max_sites": max_sites, "clusters": clusters}
    return solve(model=model, expansion=expansion, solver=solver, **tables)


def total(errors):
    return errors.sum("error", skipna=False)


@pytest.mark.parametrize("lattice", SERIES)
def test_graphs_of_n_sites_hold_the_series_to_the_order_that_they_imply(lattice):
    """A particle needs n + 1 sites for n steps, and a loop of n bonds has n sites."""
    couplings, energies, gaps = (
        np.array([0.01, 0.02]),
        SERIES[lattice]["e0"],
        SERIES[lattice]["gap_k0"],
    )
    result = expand({"lattice": lattice, "J": couplings}, 5)

    def power(misses):
        return np.log2(misses[1] / misses[0])

    gap_misses = result["gap_by_order"].values - polyval(couplings, gaps)[:, None]
    assert_allclose(power(gap_misses), [1, 2, 3, 4, 5], atol=0.15)
    energy_misses = result["energy_by_order"].values[:, :3] - polyval(couplings, energies)[:, None]
    assert_allclose(power(energy_misses), [2, 3 if lattice == "triangular" else 4, 4], atol=0.15)


@pytest.mark.parametrize(("clusters", "max_sites"), [("boxes", 12), ("graphs", 8)])
def test_the_honeycomb_has_its_dirac_point_and_three_equal_m_points(clusters, max_sites):
    output = {"k_over_pi": [[2 / 3, 2 / 3], *M_POINTS]}
    result = expand({"lattice": "honeycomb", "J": 0.3}, max_sites, clusters, output=output)
    omega = result["omega"].values[0]
    assert np.ptp(omega[0]) < 1e-9
    assert np.ptp(omega[1:], axis=0).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "reference", "momenta"),
    [
        (magnets.xxz("honeycomb", 0.3), magnets.ORDERED, M_POINTS),
        (magnets.spin_one("triangular", 15), {}, M_POINTS),
        (magnets.shastry_sutherland(0.3), {}, [[0.6, 0.2], [-0.2, 0.6], [0.2, 0.6]]),
    ],
    ids=["Néel", "spin 1", "dimers that a rotation turns over"],
)
def test_boxes_of_units_keep_the_point_group_and_agree_with_graphs(model, reference, momenta):
    tables = {"reference": reference, "output": {"k_over_pi": momenta}}
    sites = 8 if isinstance(model["lattice"], str) else 16  # four cells at least
    boxes, graphs = expand(model, sites, "boxes", **tables), expand(model, 6, **tables)
    for result in (boxes, graphs):
        assert np.ptp(result["omega"].values[0], axis=0).max() < 1e-9
        assert np.ptp(result["spectral_weight"].values[0].sum(axis=1)) < 1e-9
    errors = total(boxes["omega_error"]) + total(graphs["omega_error"])
    assert (abs(boxes["omega"] - graphs["omega"]) < errors).all()
    weights = (result["spectral_weight"].sum("band") for result in (boxes, graphs))
    assert_allclose(*weights, rtol=0.03)


def test_a_symmetry_that_the_couplings_break_is_not_imposed_on_boxes():
    terms = [{"pauli": "Z", "strength": -1}] + [
        {"pauli": pauli, "strength": strength, "offset": offset}
        for pauli in ("XX", "YY")
        for strength, offset in ((0.1, [1, 0]), (0.1, [0, 1]), (0.05, [1, 1]))
    ]
    k = np.array([[1, 0], [1, -1], [0.3, 0.5]])
    result = expand({"lattice": "triangular", "terms": terms}, 4, "boxes", output={"k_over_pi": k})
    exact = 2 + 4 * np.cos(np.pi * k @ [[1, 0, 1], [0, 1, 1]]) @ [0.1, 0.1, 0.05]
    assert_allclose(result["omega"].values[0, :, 0], exact, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "max_sites", "reference", "prototype", "true"),
    [
        ({"lattice": "kagome", "J": 0.2}, 9, {}, 1.09619, 1.0959),
        ({"lattice": "cubic", "J": 0.1}, 7, {}, 1.31799, 1.3175),
        (magnets.bilayer(0.2), 12, {}, 0.586601, 0.58533),
        ({"lattice": "square", "J": 1}, 8, magnets.ORDERED, 7.289238, 7.289236),
    ],
    ids=["kagome", "cubic", "bilayer", "ordered"],
)
def test_the_gap_is_that_of_an_independent_code(model, max_sites, reference, prototype, true):
    result = expand(model, max_sites, reference=reference).isel(point=0)
    assert result["gap"] == pytest.approx(prototype, abs=5e-6)
    assert abs(result["gap"] - true) < total(result["gap_error"])
    assert result["warnings"] == "{}"


def test_a_graph_is_one_record_on_every_lattice_and_in_every_release():
    assert expand({"lattice": "square", "J": 0.1}, 4).attrs["solved"] == 6
    for lattice, clusters, new in (
        ("cubic", "graphs", 0),
        ("chain", "boxes", 0),
        ("kagome", "graphs", 2),
    ):
        assert expand({"lattice": lattice, "J": 0.1}, 4, clusters).attrs["solved"] == new
    expand({"lattice": "triangular", "terms": {"Z": -1, "XX": 0.1, "XY": 0.05}}, 4)
    # If this changes, users' graphs would be solved again. Mend the code, and not the pin.
    assert digest(Store.open("store").records.names()) == "1033d565b75dfbca802ddfb9f88899d9"


@pytest.mark.slow
def test_circuits_reach_a_tolerance_and_a_device_measures_them():
    model, solver = {"lattice": "square", "J": [0.15, 0.2]}, {"tolerance": 1e-3}
    exact, trained = expand(model, 5), expand(model, 5, solver=solver | {"bound_weight": False})
    errors = trained["omega_error"].sel(error="solver")
    assert (abs(trained["omega"] - exact["omega"]) <= errors).all()
    assert errors.max() <= 1e-3
    model, device = {"lattice": "square", "J": 0.2}, {"backend": "aer", "shots": 400_000}
    exact, measured = expand(model, 3), expand(model, 3, solver={}, device=device)
    assert (
        abs(measured["omega"] - exact["omega"])
        < 4 * total(measured["omega_error"].sel(error=["statistical"]))
    ).all()


def plan(solver, clusters="graphs", **tables):
    expansion = {"max_sites": 7, "clusters": clusters}
    campaign = {"model": {"lattice": "square", "J": 0.1}, "expansion": expansion, "solver": solver}
    return describe_plan(campaign | tables, None, ())


@pytest.mark.slow
def test_the_plan_compares_boxes_with_graphs_and_warns_where_graphs_cannot_pay():
    boxes, graphs = plan(ED, "boxes")["schemes"]
    assert (boxes["chosen"], boxes["count"], graphs["chosen"], graphs["count"]) == (
        True,
        9,
        False,
        39,
    )
    assert graphs["amplification"] > 100 * boxes["amplification"]
    assert not plan(ED)["warnings"]
    assert "set solver.tolerance" in json.dumps(plan({})["warnings"])
    assert "times the shots" in str(
        in_vain(plan(ED)["schemes"], [SolverSettings()], has_device=True)
    )


def test_graphs_that_hold_no_loop_yet_are_warned_of():
    assert "must be 6 at least" in expand({"lattice": "honeycomb", "J": 0.1}, 5)["warnings"].item()


def test_the_periodic_ansatz_is_refused():
    with pytest.raises(InputError, match="closes a box into a torus"):
        expand({"lattice": "square", "J": 0.1}, 4, solver={"ansatz": "phva"})


def test_a_sweep_whose_units_change_keeps_each_value_at_its_own_order():
    model = magnets.alternating_chain(1.0, "Jp", field=[0, 0, 5], couplings={"Jp": [0.1, 1.0]})
    result = expand(model, 4)
    assert result["max_sites"].values.tolist() == [1, 2, 3, 4]
    assert result["gap_by_order"].notnull().values.tolist() == [[False, True] * 2, [True] * 4]
