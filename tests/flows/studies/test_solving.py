"""Circuits against the exact solver, and the warm starts between them."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from flows.history import History
from flows.studies.ledger import Ledger
from nlce.errors import SolverError, WorkFailedError
from storage.store import Store
from tasks.problems.circuit import Training
from tests.nlce import dense
from tests.support import cluster, solve

SQUARE = {"lattice": "square", "J": 0.328}
CHAIN_WITH_HL = {"lattice": "chain", "J": 0.5, "hl": 0.5}


def beside_exact(model, max_sites, **solver):
    """The result by circuits, with the largest true errors of each point."""
    found, exact = (
        solve(model=model, expansion={"max_sites": max_sites}, solver=settings)
        for settings in (solver, {"method": "ed"})
    )
    return found.assign(
        miss=abs(found["omega"] - exact["omega"].values).max(["k", "band"]),
        energy_miss=abs(found["energy_per_site"] - exact["energy_per_site"].values),
        claimed=found["omega_error"].sel(error="solver").max(["k", "band"]),
    )


def parents():
    """For each stored record, the labels of the records that it started from."""
    ledger = Ledger(Store.open("store"))
    jobs = History(ledger.store).study(None).all_jobs(ledger)
    labels = {job.key: job.label for job in jobs}
    records = {job.label: ledger.get(job.problem) for job in jobs}
    return {
        label: [labels[key] for key in record.facts["warm_start"]]
        for label, record in records.items()
        if record
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "max_sites", "layers", "bound"),
    [
        ({"lattice": "chain", "J": 0.5}, 8, "N/2", 1e-4),
        ({"lattice": "chain", "J": 1.0}, 16, "N/2", 3e-3),
        (SQUARE, 9, "N/2", 1e-2),
        (CHAIN_WITH_HL, 8, "N", 2e-2),
    ],
)
def test_vqe_at_the_papers_depth(model, max_sites, layers, bound):
    result = beside_exact(model, max_sites, layers=layers)
    assert result["miss"] < bound
    assert result["miss"] <= result["claimed"] <= 10 * result["miss"]


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["trace", "variance", "trace-1qp", "variance-1qp"])
def test_every_cost_with_parity(cost):
    result = beside_exact(SQUARE, 6, cost=cost, layers="N")
    assert result["miss"] < 3e-3
    assert result["energy_miss"] < 1e-5
    assert result["claimed"] >= result["miss"]


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["trace", "variance", "variance-1qp"])
def test_every_cost_without_parity(cost):
    result = beside_exact(CHAIN_WITH_HL, 4, cost=cost, layers="2N")
    assert result["miss"] < 1e-2
    assert result["claimed"] >= result["miss"]


@pytest.mark.slow
def test_the_energy_cost_gives_no_dispersion():
    result = beside_exact(SQUARE, 6, cost="energy")
    assert result["energy_miss"] < 1e-4
    assert result["energy_error"].sel(error="solver") >= result["energy_miss"]
    assert result["omega"].isnull().all()


@pytest.mark.slow
def test_shallow_circuits_own_up_to_their_error():
    result = beside_exact(SQUARE, 6, method=["vqe", "adiabatic"], layers=[1, 2, 8])
    assert (result["claimed"] >= result["miss"]).all()
    assert result["layers"].values.tolist() == [1, 2, 8] * 2


def test_exact_up_to_leaves_no_circuit():
    result = beside_exact(SQUARE, 4, exact_up_to=4, layers=1)
    assert result["miss"] == result["claimed"] == result["evaluations"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "max_sites"), [(SQUARE, 6), (CHAIN_WITH_HL, 6), ({"lattice": "chain", "J": 0.9}, 14)]
)
def test_a_tolerance_is_reached(model, max_sites):
    result = beside_exact(model, max_sites, tolerance=1e-3)
    assert result["miss"] < 1e-3
    assert result["miss"] <= result["claimed"] <= 1e-3
    assert "tolerance-not-reached" not in result["warnings"].item()


@pytest.mark.slow
def test_deepening_does_not_drift_silently_to_the_lowest_levels():
    model = {"lattice": "chain", "J": 0.5, "hl": 0.1}
    result = beside_exact(model, 5, tolerance=1e-3)
    warning = json.loads(result["warnings"].item()).get("tolerance-not-reached", "")
    assert result["miss"] < 1e-3 or "the band meets other states" in warning
    assert result["claimed"] >= result["miss"]


def test_a_tighter_tolerance_continues_from_the_stored_circuit():
    tables = {"model": SQUARE, "cluster": {"cells": [3, 2]}}
    loose, tight = (solve(**tables, solver={"tolerance": bound}) for bound in (0.1, 1e-4))
    assert tight["matrix_deviation"] < 1e-4 < loose["matrix_deviation"]
    assert tight.attrs["reused"] == 2
    assert parents()["3x2 deeper (1) J=0.328"] == ["3x2 J=0.328"]


def test_an_unreachable_tolerance_is_reported():
    solver = {"tolerance": 1e-9, "max_iterations": 0}
    result = solve(model=SQUARE, cluster={"cells": [2, 2]}, solver=solver)
    assert "cluster 2x2 adds most" in result["warnings"].item()


@pytest.mark.slow
def test_an_empty_store_gives_the_same_bits():
    tables = {"model": SQUARE | {"J": [0.2, 0.3]}, "expansion": {"max_sites": 4}}
    xr.testing.assert_identical(solve("one", **tables), solve("two", **tables))


@pytest.mark.slow
def test_a_warm_sweep_needs_a_third_of_the_evaluations():
    model = SQUARE | {"J": {"start": 0.1, "stop": 0.3, "num": 11}}
    warm, cold = (
        solve(model=model, cluster={"cells": [3, 3]}, solver={"start": start})
        for start in ("auto", "ramp")
    )
    assert warm["evaluations"].sum() <= cold["evaluations"].sum() / 3
    assert warm["matrix_deviation"].max() <= 1.1 * cold["matrix_deviation"].max()


def test_a_sweep_starts_from_its_stronger_couplings():
    solve(model=SQUARE | {"J": [0.1, 0.3, 0.2]}, cluster={"cells": [2, 2]})
    found = parents()
    assert found["2x2 J=0.3"] == []
    assert found["2x2 J=0.1"] == ["2x2 J=0.2", "2x2 J=0.3"]


@pytest.mark.slow
def test_a_larger_cluster_starts_from_a_smaller_one():
    solve(model=SQUARE, expansion={"max_sites": 6}, solver={"start": "cluster"})
    found = parents()
    assert found["3x2 J=0.328"] == ["2x2 J=0.328"]
    assert found["6x1 J=0.328"] == ["4x1 J=0.328"]


def test_phva_starts_from_the_ring():
    model, solver = {"lattice": "chain", "J": 0.5}, {"ansatz": "phva", "layers": "N"}
    result = solve(model=model, cluster={"cells": [5]}, solver=solver)
    assert parents()["5 J=0.5"] == ["5 periodic J=0.5"]
    assert result["two_qubit_gates"] == 2 * 5 * 5
    assert result["matrix_deviation"] < 1e-2


def test_a_failed_parent_means_a_cold_start(monkeypatch):
    def fail_at_strong_coupling(problem, context, solve=Training.solve):
        if problem.vqe.cluster == cluster((2, 2), J=0.3):
            raise SolverError("no luck")
        return solve(problem, context)

    monkeypatch.setattr(Training, "solve", fail_at_strong_coupling)
    with pytest.raises(WorkFailedError, match="no luck"):
        solve(model=SQUARE | {"J": [0.2, 0.3]}, cluster={"cells": [2, 2]})
    assert parents()["2x2 J=0.2"] == []
    child, alone = (
        solve(store, model=SQUARE | {"J": 0.2}, cluster={"cells": [2, 2]})
        for store in ("store", "other")
    )
    assert child.attrs["solved"] == 0
    xr.testing.assert_equal(child, alone)


@pytest.mark.parametrize("periodic", [False, True])
def test_one_cluster_beside_its_exact_levels(periodic):
    model, options = {"lattice": "chain", "J": 0.3}, {"cells": [5], "periodic": periodic}
    point = solve(model=model, cluster=options, solver={"layers": "N"}).isel(point=0)
    levels = np.linalg.eigvalsh(dense.matrix(cluster((5,), J=0.3, periodic=periodic).hamiltonian))
    assert point["ground_energy"] == pytest.approx(levels[0], abs=1e-6)
    assert_allclose(point["excitations"], levels[1:6] - levels[0], atol=1e-6)
    assert_allclose(point["excitations_exact"], levels[1:6] - levels[0], atol=1e-10)
    assert_allclose(point["spectrum_weight"][:8], [1] * 6 + [0] * 2, atol=1e-5)


@pytest.mark.slow
def test_qca_on_the_square_lattice():
    result = beside_exact({"lattice": "square", "J": 0.2}, 9, ansatz="qca")
    assert result["energy_miss"] < 1e-5
    assert result["miss"] < 1e-2
    assert result["claimed"] >= result["miss"]
