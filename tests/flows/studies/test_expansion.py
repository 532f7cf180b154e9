"""The exact expansion against published numbers, closed forms and perturbation theory."""

import json

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from nlce.errors import InputError, SolverError, WorkFailedError
from tasks.problems.exact import Exact
from tests import reference
from tests.nlce import dense
from tests.support import cluster, solve

RING = np.linspace(-1, 1, 25)


def expand(lattice, max_sites, k=None, solver=None, **keys):
    return solve(
        model={"lattice": lattice, **keys},
        expansion={"max_sites": max_sites},
        solver=solver or {"method": "ed"},
        output={} if k is None else {"k_over_pi": k},
    )


def codes(result):
    return [set(json.loads(text)) for text in result["warnings"].values]


@pytest.mark.parametrize("case", reference.EXPANSIONS, ids=str)
def test_every_order_of_the_reference(case):
    (lattice, coupling, hl), (k, orders) = case, reference.EXPANSIONS[case]
    point = expand(lattice, max(orders), k, J=coupling, hl=hl).isel(point=0)
    for sites, (energy, omega) in orders.items():
        order = point.swap_dims(order="max_sites").sel(max_sites=sites)
        assert order["energy_by_order"] == pytest.approx(energy, abs=1e-8)
        assert_allclose(order["omega_by_order"].squeeze(), omega, atol=1e-8, rtol=0)
    assert_allclose(point["omega"].squeeze(), orders[max(orders)][1], atol=1e-8, rtol=0)


@pytest.mark.slow
def test_energies_scale_with_the_unit():
    one, other = (
        expand("square", 6, h=unit, J=0.2 * unit, hl=0.1 * unit) for unit in (1.0, 2.5e-6)
    )
    for name in ("energy_per_site", "omega", "gap"):
        assert_allclose(other[name] / 2.5e-6, one[name], rtol=1e-8)
    assert_allclose(other["omega_error"] / 2.5e-6, one["omega_error"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lattice", "coupling", "k", "series"),
    [
        ("triangular", 0.1, [0, 0], "gap_k0"),
        ("triangular", -0.1, [2 / 3, 2 / 3], "omega_K"),
        ("cubic", 0.05, [0, 0, 0], "gap_k0"),
    ],
)
def test_other_lattices_agree_with_their_series(lattice, coupling, k, series):
    point = expand(lattice, 12, [k], J=coupling).isel(point=0).sel(error="truncation")
    energy, gap = (polyval(coupling, reference.SERIES[lattice][name]) for name in ("e0", series))
    assert abs(point["energy_per_site"] - energy) <= point["energy_error"] < 1e-3
    assert abs(point["gap"] - gap) <= point["gap_error"] < 0.05
    assert point["omega"].item() == pytest.approx(point["gap"].item())


@pytest.mark.parametrize(("lattice", "z", "max_sites"), [("honeycomb", 3, 8), ("kagome", 4, 12)])
def test_several_bands_follow_second_order_perturbation_theory(lattice, z, max_sites):
    k = np.array([[0, 0], [1, 0], [2 / 3, 2 / 3], [0.3, 0.8]])
    waves = np.exp(1j * np.pi * np.array([k[:, 0], k[:, 1], k.sum(axis=1)]))
    size = np.sqrt(np.abs(3 + 2 * waves.real.sum(axis=0)))
    adjacency = [size, -size] if z == 3 else [1 + size, 1 - size, 0 * size - 2]
    hops, remainders = np.transpose(adjacency), []
    result = expand(lattice, max_sites, k, J=[0.01, 0.02])
    for coupling, omega in zip(result["J"].values, result["omega"].values, strict=True):
        second = 2 - coupling * hops + coupling**2 * (2 * z - hops**2) / 4
        remainders.append(np.abs(omega - second).max())
    assert remainders[1] / remainders[0] == pytest.approx(8, rel=0.1)
    assert_allclose(result["energy_per_site"], -1 - z * result["J"] ** 2 / 8, atol=2e-5)
    bands = result["omega"].values[0]
    assert bands[2, 1] - bands[2, 0] < 2e-6  # the Dirac point
    if lattice == "kagome":
        assert np.ptp(bands[:, 2]) < 2e-6


def test_the_xy_chain_matches_its_closed_form():
    point = expand("chain", 11, RING, terms={"Z": -1, "XX": -0.3, "YY": -0.1}).isel(point=0)
    truth = 2 * np.hypot(1 - 0.4 * np.cos(np.pi * RING), 0.2 * np.sin(np.pi * RING))
    assert_allclose(point["omega"][:, 0], truth, atol=1e-6)
    assert_allclose(point["omega_exact"][:, 0], truth, atol=1e-12)
    assert point["energy_per_site"] == pytest.approx(-truth[1:].mean() / 2, abs=1e-8)
    assert point["energy_exact"] == pytest.approx(-truth[1:].mean() / 2, abs=1e-8)


@pytest.mark.parametrize("solver", [{"method": "ed"}, {"layers": "N"}])
def test_a_chiral_chain_leans_the_way_that_a_ring_does(solver):
    terms = {"Z": -1, "XX": -0.15, "XY": 0.08, "YX": -0.08}
    levels = dense.ring_levels(cluster((8,), periodic=True, terms=terms).hamiltonian)
    truth = [levels[m][0] - levels[0][0] for m in (2, 6)]
    point = expand("chain", 6, [0.5, -0.5], solver, terms=terms).isel(point=0)
    assert truth[0] - truth[1] == pytest.approx(0.64)
    assert_allclose(point["omega"][:, 0], truth, atol=1e-3)
    assert_allclose(point["omega_exact"][:, 0], truth, atol=1e-5)


@pytest.mark.parametrize("solver", [{"method": "ed"}, {"method": "vqe", "layers": "N"}])
def test_the_chains_spectral_weight(solver):
    result = expand("chain", 10, RING, solver, J=0.5)
    truth = 0.75**0.25 / np.sqrt(1.25 - np.cos(np.pi * RING))
    assert_allclose(result["spectral_weight"][0, :, 0], truth, atol=1e-3, rtol=0)
    errors = result["spectral_weight_error"].sum("error")
    assert abs(result["spectral_weight"][0, :, 0] - truth).max() < errors.max() < 1e-2


def test_a_doubled_cell_folds_the_band_and_keeps_its_weight():
    terms, k = {"Z": -1, "XX": -0.15, "XY": 0.05, "YX": -0.02}, np.array([0.3, -0.3, 0.8])
    cell = {"translations": [[2]], "sites": [[0], [1]]}
    cell["bonds"] = [{"sites": [0, 1], "offset": [0]}, {"sites": [1, 0], "offset": [1]}]
    single = expand("chain", 10, np.append(k, k + 1), terms=terms).isel(point=0, band=0)
    double = expand(cell, 10, 2 * k, terms=terms).isel(point=0)
    bands = single["omega"].values.reshape(2, 3).T
    assert_allclose(double["omega"], np.sort(bands), atol=1e-6)
    assert double["energy_per_site"] == pytest.approx(single["energy_per_site"].item())
    weights = np.outer(single["spectral_weight"][:3], [1, 0])
    expected = np.take_along_axis(weights, np.argsort(bands), axis=1)
    assert_allclose(double["spectral_weight"], expected, atol=1e-6)


def test_long_form_terms_hop_where_they_are_told_to():
    terms = [{"pauli": "Z", "strength": -1}]
    for pauli in ("XX", "YY"):  # together they conserve particles, so first order is exact
        terms.append({"pauli": pauli, "strength": "-Jx", "offset": [1, 0]})
        terms.append({"pauli": pauli, "strength": "0.5 * J2", "neighbour": 2})
    k = np.array([[0, 0], [1, 0], [0, 1], [0.3, 0.6]])
    result = expand("square", 4, k, terms=terms, couplings={"Jx": 0.05, "J2": [0.02, -0.04]})
    x, y = np.cos(np.pi * k.T)
    assert_allclose(result["omega"][..., 0], 2 - 0.2 * x + 4 * np.outer([0.02, -0.04], x * y))
    assert result["J2"].values.tolist() == [0.02, -0.04]


def test_the_heisenberg_model_is_sent_to_tangent():
    with pytest.raises(InputError, match=r"^reference: .*degenerate.*\[tangent\]"):
        expand("chain", 6, name="heisenberg")


@pytest.mark.parametrize(("lattice", "hl"), [("chain", 0), ("chain", 0.4), ("square", 0)])
def test_shallow_circuits_own_up_to_their_error_in_the_weight(lattice, hl):
    result = expand(lattice, 6, solver={"method": ["vqe", "ed"], "layers": 2}, J=0.25, hl=hl)
    miss = abs(result["spectral_weight"].diff("point")).max()
    claimed = result["spectral_weight_error"].sel(error="solver").max(["k", "band"])
    assert miss <= claimed[0] < 2 * miss
    assert claimed[1] == 0


def check_coverage(errors, estimates):
    assert np.mean(estimates >= errors) >= 0.95
    assert np.median(estimates) <= 5 * np.median(errors)


@pytest.mark.parametrize("max_sites", [6, 9, 16])
def test_the_truncation_error_covers_the_true_one_on_chains(max_sites):
    result = expand("chain", max_sites, J=[0.3, 0.5, 0.7, 0.9]).sel(error="truncation")
    errors = np.abs(result["omega"] - result["omega_exact"])
    for true_errors, estimates in zip(errors.values, result["omega_error"].values, strict=True):
        check_coverage(true_errors, estimates)


@pytest.mark.slow
def test_the_truncation_error_covers_the_true_one_on_the_square_lattice_and_with_hl():
    errors, estimates, couplings = [], [], np.array([0.1, 0.15, 0.2])
    series = [reference.SERIES["square"][n] for n in ("gap_k0", "omega_pi_0", "omega_pi_pi")]
    for max_sites in (6, 8, 9):
        square = expand("square", max_sites, [[0, 0], [1, 0], [1, 1]], J=couplings)
        chain = expand("chain", max_sites, [0, 0.5, 1], J=0.5, hl=0.5)
        truths = polyval(couplings, np.transpose(series)).T, reference.RING_WITH_HL
        for result, truth in zip((square, chain), truths, strict=True):
            errors += [*np.abs(result["omega"].values[..., 0] - truth).ravel()]
            estimates += [*result["omega_error"].sel(error="truncation").values.ravel()]
    check_coverage(np.array(errors), np.array(estimates))


@pytest.mark.parametrize(
    ("lattice", "keys", "code"),
    [
        ("chain", {"J": 0.8, "hl": 0.3}, "band-not-isolated"),
        ("square", {"J": 0.5}, "beyond-polarised-phase"),
        ("chain", {"J": 1.2}, "beyond-polarised-phase"),
        ("chain", {"J": 3.0}, "beyond-polarised-phase"),
        ("chain", {"J": -100.0}, "beyond-polarised-phase"),
        ("chain", {"terms": {"Z": -1, "XX": -0.7, "YY": -0.7}}, "negative-gap"),
    ],
)
def test_out_of_its_depth_the_method_says_why(lattice, keys, code):
    assert code in codes(expand(lattice, 9, **keys))[0]


@pytest.mark.slow
def test_within_its_depth_the_method_does_not_warn():
    assert codes(expand("square", 9, J=[0, 0.2])) == [set(), set()]
    assert codes(expand("chain", 9, J=0.5, hl=0.5)) == [set()]


@pytest.mark.slow
def test_only_new_clusters_are_solved():
    counts = [
        (result.attrs["solved"], result.attrs["reused"])
        for result in (
            expand("square", 4, J=0.2),
            expand("square", 4, [[0.5, 0]], J=0.2),
            expand("square", 6, J=0.2),
            expand("square", 6, J={"start": 0.1, "stop": 0.3, "num": 3}),
        )
    ]
    # The single site is the same at every coupling.
    assert counts == [(5, 0), (0, 5), (3, 5), (14, 8)]


def test_a_failed_cluster_leaves_only_the_orders_that_do_not_need_it(monkeypatch):
    from flows.report import report

    def fail_on_3x2(problem, context, solve=Exact.solve):
        if problem.cluster.extent == (3, 2):
            raise SolverError("no luck")
        return solve(problem, context)

    monkeypatch.setattr(Exact, "solve", fail_on_3x2)
    with pytest.raises(WorkFailedError, match=r"3x2 J=0\.2: no luck"):
        expand("square", 8, J=0.2)
    reduced, tasks = report("store")
    result = reduced.dataset
    assert tasks["failed"] == 1
    assert codes(result) == [{"missing-clusters"}]
    assert all(result[name].isnull().all() for name in ("omega", "gap", "energy_per_site"))
    known = result["omega_by_order"].notnull().any(["point", "k", "band"])
    assert known.values.tolist() == [True] * 5 + [False] * 3


@pytest.mark.parametrize(
    ("lattice", "keys", "code"),
    [
        ("square", {"J": 0.5}, "beyond-polarised-phase"),
        ("chain", {"name": "heisenberg", "h": 1}, "negative-gap"),
    ],
)
def test_the_energy_alone_is_warned_of_too(lattice, keys, code):
    assert code in codes(expand(lattice, 9, solver={"method": "ed", "cost": "energy"}, **keys))[0]


def test_a_bond_without_room_leaves_the_error_unknown():
    terms = [{"pauli": "Z", "strength": -1}, {"pauli": "XX", "strength": -0.01, "neighbour": 3}]
    tight, roomy = (expand("chain", sites, [0], terms=terms) for sites in (6, 7))
    assert (codes(tight), codes(roomy)) == ([{"bond-too-long"}], [set()])
    assert tight["omega_error"].sel(error="truncation").isnull().all()
    assert roomy["omega"].item() == pytest.approx(1.98, abs=1e-5)


@pytest.mark.slow
def test_the_gap_lies_between_the_points_of_any_grid():
    terms = {"Z": -1, "XX": -0.1, "YY": -0.1, "XY": 0.07, "YX": -0.07}
    gap = expand("square", 4, terms=terms)["gap"].item()
    assert gap == pytest.approx(2 - 8 * np.hypot(0.1, 0.07), abs=1e-8)
