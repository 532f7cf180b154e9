"""Whole spectra against rings, closed forms and PCAT, by every solver."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from nlce.errors import InputError, SolverError
from nlce.poles import Response
from nlce.reduction.green.limit import add_green
from nlce.reduction.truncation import rms
from nlce_flow import run_campaign
from tests.flows.studies.magnet_support import codes, error
from tests.magnets import KNOWN, ORDERED, bond, ladder, xxz
from tests.released.adapter import record_keys
from tests.rings import broadened, heaviest, ising_ring, ring_poles
from tests.support import solve

LINE = [[0.0], [0.25], [0.5], [0.75], [1.0]]
PLANE = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.5, 0.25]]
OMEGA = np.linspace(0, 10, 101)
GRID = {"eta": 0.4, "omega": OMEGA.tolist()}


def chain(J, hl=0.0):
    return {"lattice": "chain", "J": J, "hl": hl}


def green(model, sites, k=LINE, *, expansion=None, output=None, **tables):
    return solve(
        model=model,
        expansion={"max_sites": sites, "transformation": "green"} | (expansion or {}),
        output={"k_over_pi": k} | (output or {}),
        **{"solver": {"method": "ed"}} | tables,
    )


@cache
def ring(J, hl):
    return ring_poles(*ising_ring(16, J, hl), np.ravel(LINE))


def distance(result, poles):
    truth = broadened(poles, OMEGA, 0.4)
    return np.abs(result["intensity"].values[0] - truth).sum() / truth.sum()


@pytest.mark.parametrize(("J", "hl"), [(0.8, 0.3), (1.0, 0.2), (0.5, 0.1)])
def test_chains_with_bound_states_match_a_ring(J, hl):
    result = green(chain(J, hl), 12, spectrum=GRID)
    miss = np.abs(result["omega"].values[0, :, 0] - heaviest(ring(J, hl)))
    assert miss.max() < 2e-3
    assert (miss < error(result, "omega")[0, :, 0]).all()
    assert distance(result, ring(J, hl)) < 0.02
    assert not codes(result)
    for name in ("zeroth", "first"):
        correlation = result[f"{name}_correlation"].values
        assert result[f"{name}_moment"].values == pytest.approx(correlation, rel=0.01)
    poles = ring(J, hl)
    assert result["zeroth_moment"].values[0] == pytest.approx([w.sum() for _, w in poles], rel=2e-3)
    assert result["first_moment"].values[0] == pytest.approx([e @ w for e, w in poles], rel=2e-3)


def test_circuits_find_the_band_without_any_exact_solution(monkeypatch):
    for name in ("exact.solve_exactly", "response.exact_response"):
        monkeypatch.setattr(f"tasks.problems.{name}", None)
    result = green(chain(0.8, 0.3), 10, solver={"exact_up_to": 0}, spectrum=GRID)
    assert result["omega"].values[0, :, 0] == pytest.approx(heaviest(ring(0.8, 0.3)), abs=1e-3)
    assert distance(result, ring(0.8, 0.3)) < 0.02


def test_a_circuits_value_owes_nothing_to_its_refined_check(monkeypatch):
    case = {"model": chain(0.8, 0.3), "sites": 5, "solver": {}, "spectrum": GRID | {"support": 1}}
    usual = green(**case)
    monkeypatch.setattr("quantum.training.response._CHECK_STEPS", 2)
    other = green(**case, store="other")
    assert np.array_equal(usual["intensity"], other["intensity"])
    assert np.array_equal(usual["omega"], other["omega"])
    assert not np.allclose(usual["omega_error"], other["omega_error"])


def test_a_tolerance_deepens_the_circuits():
    exact = green(chain(0.5, 0.1), 5)["omega"].values
    case = {"model": chain(0.5, 0.1), "sites": 5, "spectrum": {"support": 3}}
    rough, fine = (green(**case, solver={"layers": 1} | keys) for keys in ({}, {"tolerance": 1e-3}))
    assert np.abs(fine["omega"].values - exact).max() < 1e-3 < abs(rough["omega"] - exact).max()


@pytest.mark.parametrize("insert", ["last", "every"])
def test_a_device_measures_the_spectrum(insert):
    model, sites = (ladder(0.25), 4) if insert == "last" else (chain(0.3), 2)
    case = {"model": model, "sites": sites, "output": {"k_across": [1]} if sites == 4 else {}}
    exact = green(**case, spectrum=GRID)
    spectrum = GRID | {"insert": insert, "support": 2 if insert == "last" else 1}
    device = {"backend": "aer", "shots": 100_000}
    measured = green(**case, spectrum=spectrum, solver={"exact_up_to": 1}, device=device)
    for name in ("omega", "intensity"):
        errors = measured[f"{name}_error"]
        noise, bias = errors.sel(error="statistical"), errors.sel(error="solver")
        assert 0 < noise.max() < 0.15 * exact[name].max()
        assert (abs(measured[name] - exact[name]) < 4 * noise + bias + 1e-3).all()
        assert abs(measured[name] - exact[name]).max() > 1e-5


def test_too_few_shots_for_a_particle_are_named_and_then_added_to():
    case = {"model": chain(0.5, 0.1), "sites": 4, "solver": {}, "spectrum": GRID}
    with pytest.raises(SolverError, match=r"hides a particle.*Raise device.shots"):
        green(**case, device={"backend": "aer", "shots": 8000})
    assert green(**case, device={"backend": "aer", "shots": 50_000})["omega"].notnull().all()


def on_device(model, sites, backend):
    """The measured result, and how far its ω lies from that by the exact solver."""
    device = {"backend": backend, "mode": "batch", "qpu_seconds": 300}
    measured = green(model, sites, solver={}, spectrum=GRID, device=device)
    return measured, np.abs(measured["omega"] - green(model, sites, spectrum=GRID)["omega"]).values


@pytest.mark.slow
def test_the_bias_of_a_shallow_circuit_is_within_its_error():
    measured, miss = on_device(ladder(0.25), 4, "fake_kingston")
    assert rms(miss) < rms(measured["omega_error"].sel(error="device").values) < 3 * rms(miss)


@pytest.mark.slow
def test_a_bias_that_loses_the_band_in_some_copies_is_still_in_the_error(monkeypatch):
    measured, miss = on_device(ladder(0.15), 6, "fake_fez")
    assert rms(miss) < rms(measured["omega_error"].sel(error="device").values) < 5 * rms(miss)
    assert "device-bias" not in codes(measured)
    monkeypatch.setattr("nlce.reduction.versions._WITHIN_ONE_DEVIATION", 0.99)
    measured, _ = on_device(ladder(0.15), 6, "fake_fez")
    assert "too large to be estimated" in measured["warnings"].item()


def test_a_measured_value_owes_nothing_to_the_simulation_of_its_circuit(monkeypatch):
    case = {"model": chain(0.3, 0.1), "sites": 3, "solver": {"exact_up_to": 1}, "spectrum": GRID}
    usual = green(**case, device={"backend": "aer", "shots": 100_000})

    def with_shifted_simulation(limit, expansion, k_over_pi, solutions, *options):
        simulated, measured = dict(solutions[0]), solutions[1]
        for cluster in measured:
            poles = simulated[cluster].response.poles
            shifted = Response(poles._replace(energies=1.05 * poles.energies))
            simulated[cluster] = replace(simulated[cluster], response=shifted)
        return add_green(limit, expansion, k_over_pi, (simulated, measured), *options)

    monkeypatch.setattr("flows.studies.expansion.study.add_green", with_shifted_simulation)
    other = green(**case, device={"backend": "aer", "shots": 100_000})
    assert other.attrs["solved"] == 0
    for name in ("omega", "gap", "spectral_weight", "intensity", "components"):
        assert other[name].values == pytest.approx(usual[name].values, abs=1e-9), name
    assert not np.allclose(usual["omega_error"], other["omega_error"])


BESIDE_PCAT = {
    "square": ({"lattice": "square", "J": 0.2}, 9, {}),
    "graphs": ({"lattice": "square", "J": 0.15, "hl": 0.1}, 5, {"clusters": "graphs"}),
    "ladder in a field": (ladder(0.25, field=[0, 0, 0.3]), 10, {}),
    "spin 1": (KNOWN["spin-1 chain"].model, 6, {}),
    "Néel": (xxz("square", 0.3), 9, {}),
    "no mirror": (
        {"lattice": "chain", "exchange": [{"J": 0.3, "dm": [0, 0.1, 0.2]}], "field": [0.3, 0, 2.5]},
        6,
        {},
    ),
}


@pytest.mark.parametrize("name", BESIDE_PCAT)
def test_it_agrees_with_pcat_where_that_holds(name):
    model, sites, keys = BESIDE_PCAT[name]
    result = green(
        model,
        sites,
        PLANE if model["lattice"] == "square" else LINE,
        expansion={"transformation": ["pcat", "green"]} | keys,
        output={"k_across": [1]} if model["lattice"] == "ladder" else {},
        reference={"Néel": ORDERED, "graphs": {"mean_field": True}}.get(name, {}),
    )
    assert not codes(result, 1)
    for quantity in ("omega", "gap", "spectral_weight"):
        pcat, ours = result[quantity].values
        assert (np.abs(pcat - ours) < error(result, quantity).sum(axis=0)).all(), quantity
    assert result["intensity"][0].isnull().all()


def test_the_free_chain_has_its_closed_form():
    result, k = green(chain(0.6), 10), np.pi * np.ravel(LINE)
    omega = 2 * np.sqrt(1.36 - 1.2 * np.cos(k))
    assert result["omega"].values[0, :, 0] == pytest.approx(omega, abs=1e-4)
    weight = 2 * (1 - 0.36) ** 0.25 / omega
    assert result["spectral_weight"].values[0, :, 0] == pytest.approx(weight, rel=1e-3)


def test_components_are_in_the_users_axes():
    model = {"lattice": "chain", "exchange": [{"J": -1.0}], "field": [0.5, 0, 0]}
    point = green(model, 3, spectrum=GRID).isel(point=0)
    omega = 1.5 - np.cos(np.pi * np.array(LINE))
    peak = 0.4 / np.pi / 4 / ((omega - OMEGA) ** 2 + 0.16)
    mirrored = 0.4 / np.pi / 4 / ((omega + OMEGA) ** 2 + 0.16)
    assert np.abs(point["components"].sel(a="x")).max() < 1e-12
    assert point["components"].sel(a="y", b="y").values == pytest.approx(peak - mirrored)
    # Sz - i·Sy raises the spin along x, and Sy - i·Sz makes the magnon.
    assert point["components_imag"].sel(a="y", b="z").values == pytest.approx(peak + mirrored)
    assert point["intensity"].values == pytest.approx(2 * (peak - mirrored))


def test_a_continuum_gives_no_number():
    result = green(xxz("chain", 0.2), 10, reference=ORDERED)
    assert {"no-sharp-pole", "domain-walls"} <= codes(result)
    assert result["omega"].isnull().all() and result["gap"].isnull().all()
    assert result["intensity"].max() > 0.1


def test_the_default_width_is_the_finest_and_a_finer_one_warns():
    usual = green(chain(1.0, 0.2), 8)
    assert usual["eta"] == usual["finest_eta"] and not codes(usual)
    fine = green(chain(1.0, 0.2), 8, spectrum={"eta": 0.03})
    assert fine.attrs["solved"] == 0
    assert "eta-too-fine" in codes(fine)
    assert ("negative-weight" in codes(fine)) == bool(fine["intensity"].min() < -0.01)
    assert green(chain(1.0, 0.2), 12)["finest_eta"] < usual["finest_eta"]


def test_pcat_names_the_remedy():
    result = solve(model=chain(0.8, 0.3), expansion={"max_sites": 7}, solver={"method": "ed"})
    assert '"green"' in json.loads(result["warnings"].item())["band-not-isolated"]


def test_the_report_holds_the_spectrum():
    expansion = {"max_sites": 5, "transformation": "green"}
    tables = {"model": chain([0.3, 0.5]), "expansion": expansion, "solver": {"method": "ed"}}
    result = run_campaign(tables, store="store", out="out", inline=True)
    document = json.loads(Path("out/result.json").read_text())
    for index, point in enumerate(document["points"]):
        spectrum = point["spectrum"]
        shape = len(document["k_over_pi"]), len(spectrum["omega"])
        assert np.shape(spectrum["intensity"]) == np.shape(spectrum["error"]) == shape
        assert spectrum["eta"] == result["eta"][index]
    names = {"spectrum.png", "cuts.png", "sum-rules.png", "spectrum.csv", "sum-rules.csv"}
    assert names < {path.name for path in Path("out").iterdir()}
    stored = xr.open_zarr("store", group=result.attrs["group"], consolidated=False)
    assert stored["components"].dims == ("point", "a", "b", "k", "frequency")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"spectrum": {"eta": 0}}, "spectrum.eta"),
        ({"spectrum": {"omega": [2, 1]}}, "rising values"),
        ({"spectrum": {"eta": 1}, "expansion": {"transformation": "pcat"}}, "this table needs"),
        ({"output": {"k_across": [1, 1, 1]}}, "k_across"),
        ({"expansion": {"max_sites": 40}}, 'not with "green"'),
    ],
)
def test_bad_settings_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        green(chain(0.3), 4, **tables)


def test_a_unit_with_several_triplets_keeps_to_its_flavour():
    lattice = {"translations": [[4]], "sites": [[0], [1], [2], [3]]}
    exchange = [bond(1, 0, 1, 0), bond(0.8, 1, 2, 0), bond(1, 2, 3, 0), bond(0.2, 3, 0, 1)]
    model = {"lattice": lattice, "exchange": exchange}
    result = green(model, 12, reference={"groups": [[0, 1, 2, 3]]})
    assert result["gap"].item() == pytest.approx(0.65988, abs=3e-4)  # from a ring of 16 sites


def test_a_split_band_does_not_take_the_place_of_another():
    model = xxz("chain", 0.05, 0.05, spin=1.5, anisotropy={"D": -1}, field=[1, 0, 0.5])
    omega = green(model, 4)["omega"].values[0]
    assert np.nanmin(omega[:, 2]) > 3.9


def test_a_gap_beside_a_continuum_has_no_number():
    assert green(chain([0.96, 1.0]), 10)["gap"].isnull().all()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_energy_changes_nothing(scale):
    usual = green(chain(0.8, 0.3), 6, spectrum={"eta": 0.6})
    other = green(chain(0.8 * scale, 0.3 * scale) | {"h": scale}, 6, spectrum={"eta": 0.6 * scale})
    for name in ("omega", "first_moment"):
        assert other[name].values / scale == pytest.approx(usual[name].values, rel=1e-5)


def test_the_keys_of_poles_stay_as_they_are():
    """A change here would have users' stores solved again."""
    expansion = {"max_sites": 2, "transformation": "green"}
    tables = {"model": chain(0.5, 0.1), "expansion": expansion, "solver": {"exact_up_to": 1}}
    assert record_keys(tables) == {
        "665a2670e3d4d3f5e775f099496c6e79": "exact response",
        "46657185b8d07659c967ff17846e9956": "circuit",
        "e9bc2573192d1757139bfa05bda87db6": "tangent response",
    }
