"""Fits to modes that come from rings and closed forms."""

import json
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from flows.report import report
from nlce.errors import InputError
from nlce_flow import fit_campaign
from tests.flows.studies.magnet_support import codes
from tests.magnets import bond, ladder
from tests.rings import ladder_triplets
from tests.support import NLCE, ROOT, nlce_json, solve

H = np.linspace(0, 0.5, 9)


@cache
def ring(leg):
    return ladder_triplets(8, 1.0, leg)


def noisy(leg, seed, noise=0.01):
    h, energy = (np.tile(part, 3) for part in ring(leg))
    energy = energy + np.random.default_rng(seed).normal(0, noise, len(h))
    return {"h": h, "energy": energy, "error": np.full(len(h), noise)}


def case(model, start, data, sites=8, free=None, **tables):
    return {
        "model": model | {"couplings": start},
        "expansion": {"max_sites": sites} | tables.pop("expansion", {}),
        "solver": {"method": "ed"},
        "fit": {"data": data, "free": free or list(start)},
    } | tables


def fitted(*arguments, **keys):
    return solve(is_fit=True, **case(*arguments, **keys))


def ferromagnet(*exchange, **keys):
    return {"lattice": "chain", "exchange": list(exchange), "field": [0, 0, "B"]} | keys


LADDER, START = ladder("leg", "rung"), {"rung": 1.3, "leg": 0.21}


@pytest.mark.parametrize("seed", range(4))
def test_a_ladder_from_a_ring(seed):
    start = {"rung": 1 + 0.3 * (-1) ** seed, "leg": 0.3 + 0.09 * (-1) ** (seed // 2)}
    result = fitted(LADDER, start, noisy(0.3, seed), 10)
    value, error, shift = (result[f"fit_{name}"][0] for name in ("value", "error", "systematic"))
    assert (abs(value - [1, 0.3]) < 3 * error + shift).all()
    assert (error < 0.005).all() and (shift > 0).all() and (shift < 0.002).all()
    assert result["leg"].item() == value.sel(fit_coupling="leg")
    assert not codes(result)


@pytest.mark.parametrize(
    "tables",
    [{"solver": {}}, {"expansion": {"transformation": "green"}}],
    ids=["vqe", "green"],
)
def test_other_solvers_find_the_same(tables):
    result = fitted(LADDER, START, noisy(0.3, 0, 0.002), 6, **tables).isel(point=0)
    assert (
        abs(result["fit_value"] - [1, 0.3]) < 3 * result["fit_error"] + result["fit_systematic"]
    ).all()
    assert result["fit_value"].values == pytest.approx([1, 0.3], abs=0.01)


@pytest.mark.parametrize("has_errors", [True, False])
def test_a_linear_model_has_the_covariance_of_the_textbook(has_errors):
    design = np.transpose([np.cos(2 * np.pi * H) - 1, np.ones(9)])
    errors = np.linspace(0.01, 0.03, 9) if has_errors else np.ones(9)
    energy = design @ [-1, 0.5] + np.random.default_rng(1).normal(0, 0.02, 9)
    data = {"h": H, "energy": energy} | ({"error": errors} if has_errors else {})
    point = fitted(ferromagnet({"J": "J"}), {"J": -0.6, "B": 1}, data, 3).isel(point=0)
    weighted = design / errors[:, None]
    best, [chi2], *_ = np.linalg.lstsq(weighted, energy / errors)
    covariance = np.linalg.inv(weighted.T @ weighted) * (1 if has_errors else chi2 / 7)
    assert (abs(point["fit_value"] - best) < 0.1 * point["fit_error"]).all()
    assert point["fit_covariance"].values == pytest.approx(covariance, rel=5e-3)
    assert point["fit_chi2"] == pytest.approx(chi2, rel=5e-3)
    assert point["fit_rms"] == pytest.approx(
        np.sqrt(np.mean((design @ best - energy) ** 2)), rel=0.01
    )


def test_a_sum_that_alone_matters_is_named():
    data = {"h": H, "energy": 1.5 - np.cos(2 * np.pi * H), "error": [0.01] * 9}
    model = ferromagnet({"J": "J"}, {"J": "K"})
    result = fitted(model, {"J": -0.5, "K": -0.2, "B": 0.7}, data, 3)
    assert "cannot fix J - K" in json.loads(result["warnings"].item())["unfixed-combination"]
    J, K, B = result["fit_value"].values[0]
    assert pytest.approx((-1, 0.5), abs=1e-3) == (J + K, B)
    assert np.isnan(result["fit_error"].values[0]).tolist() == [True, True, False]


def test_a_mode_goes_to_the_band_that_has_intensity():
    """In a cell of two sites, a ferromagnet's magnon is folded into a bright and a dark band."""
    lattice = {"translations": [[2]], "sites": [[0], [1]]}
    model = ferromagnet(bond("J", 0, 1, 0), bond("J", 1, 0, 1), lattice=lattice)
    data = {"h": [0.4, 0.45], "energy": 1.5 - np.cos(np.pi * np.array([0.4, 0.45]))}
    data["error"] = [0.01, 0.01]
    result = fitted(model, {"J": -0.6, "B": 0.5}, data, 6, ["J"], reference={"groups": []})
    assert result["fit_value"].item() == pytest.approx(-1, abs=2e-3)
    assert (result["fit_band"] == 0).all()


def test_split_triplets_are_each_given_their_own_band():
    h, energy = ring(0.3)
    data = {"h": np.tile(h, 3), "energy": np.add.outer([-0.1, 0, 0.1], energy).ravel()}
    model = LADDER | {"field": [0, 0, "B"]}
    result = fitted(model, START | {"B": 0.07}, data)
    assert result["fit_value"].values[0] == pytest.approx([1, 0.3, 0.1], abs=2e-3)


def test_a_coupling_that_acts_by_its_square_leaves_zero():
    data = {"h": H, "energy": np.hypot(1.0, 0.4) + 0 * H, "error": [0.001] * 9}
    model = {"lattice": "chain", "exchange": [{"J": 0}], "field": ["b", 0, 1]}
    assert fitted(model, {"b": 0}, data, 2)["fit_value"].item() == pytest.approx(0.4, abs=1e-3)


def test_one_precise_mode_does_not_hide_the_others():
    data = noisy(0.3, 0, 0.01)
    data["energy"][4], data["error"][4] = ring(0.3)[1][4], 1e-5
    result = fitted(LADDER, START, data, 6, expansion={"transformation": "green"})
    assert result["fit_value"].values[0] == pytest.approx([1, 0.3], abs=0.01)
    assert "unfixed-combination" not in codes(result)


def test_a_model_that_cannot_fit_is_told():
    data = {"h": H, "energy": 1.5 - np.cos(4 * np.pi * H), "error": [0.01] * 9}
    assert "poor-fit" in codes(fitted(ferromagnet({"J": "J"}), {"J": -0.5, "B": 1}, data, 3))


def test_a_pauli_model_by_name():
    data = {"h": H, "energy": 2 * np.sqrt(1.09 - 0.6 * np.cos(2 * np.pi * H))}
    tables = case({}, {}, data, 8, ["h", "J"]) | {"model": {"lattice": "chain", "J": 0.2}}
    assert solve(is_fit=True, **tables)["fit_value"].values[0] == pytest.approx([1, 0.3], abs=1e-4)


def test_a_fit_is_reported_from_the_store_alone():
    Path("modes.csv").write_bytes((ROOT / "examples/fit/modes.csv").read_bytes())
    tables = case(LADDER, START, "modes.csv")
    first = fit_campaign(tables, store="store", out="out", inline=True)
    again = solve(is_fit=True, **tables)
    assert again.attrs["solved"] == 0 and again.attrs["reused"] == first.attrs["solved"]
    Path("modes.csv").unlink()
    reduced, tasks = report("store", out="out")
    assert reduced.dataset["fit_value"].equals(first["fit_value"]) and not tasks["failed"]
    assert {"fit.png", "fit.csv", "residuals.csv"} < {path.name for path in reduced.files}
    assert "fit_value" not in solve(**tables)


@pytest.mark.slow
def test_a_killed_fit_goes_on_through_prefect_and_solves_nothing_twice():
    command = ["fit", ROOT / "examples/fit/ladder.toml", "--set", "expansion.max_sites=8"]
    whole = nlce_json(*command, "--inline", "--store", "whole")
    with subprocess.Popen([NLCE, *command, "--inline"], stderr=subprocess.PIPE) as process:
        for _ in range(9):
            process.stderr.readline()
        process.kill()
    kept = len(list(Path("results/ladder-fit.zarr/records").glob("*.zip")))
    partial = nlce_json("report", "results/ladder-fit.zarr", code=1)
    assert partial["fit"]["couplings"]["leg"]["value"] is None
    resumed = nlce_json(*command)
    assert resumed["tasks"] == {
        "solved": whole["tasks"]["solved"] - kept,
        "reused": kept,
        "failed": 0,
    }
    assert resumed["fit"] == whole["fit"]
    assert set(whole["fit"]["couplings"]["leg"]) == {"value", "error", "systematic"}
    assert np.shape(whole["fit"]["covariance"]) == (2, 2) and whole["fit"]["rms"] < 0.012


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": ["legs"]}, "did you mean leg"),
        ({"start": START | {"leg": [0.1, 0.2]}}, "leg is swept"),
        ({"solver": {}, "device": {"backend": "aer"}}, "whole budget"),
        ({"solver": {"cost": "energy"}}, "finds no bands"),
        ({"data": {"h": [0, 1], "energy": [1, 1]}}, "need 3 modes"),
        ({"data": {"h": [0, 1], "energy": [1]}}, "it has 1 values"),
        ({"data": "none.csv"}, "none.csv: cannot be read"),
        (
            {"model": {"lattice": "square", "exchange": [{"J": "leg"}], "field": [0, 0, "rung"]}},
            "column k",
        ),
        ({"sites": 28, "solver": {}}, "GB of memory"),
    ],
)
def test_bad_settings_are_refused_before_any_work(change, message):
    with pytest.raises(InputError, match=message):
        fitted(**{"model": LADDER, "start": START, "data": {"h": H, "energy": H + 1}} | change)
    assert not Path("store").exists()
