"""Neutron intensities against closed forms and the total-moment sum rule."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import voigt_profile

from nlce.errors import InputError
from nlce_flow import run_campaign
from tests.magnets import ORDERED, bond, ladder, xxz
from tests.support import solve

D = np.array([1.0, 2.0, 2.0])
DIMERS = {
    "lattice": {"translations": [[8, 0, 0], [0, 9, 0], [0, 0, 10]], "sites": [[0, 0, 0], list(D)]},
    "exchange": [bond(1.5, 0, 1, 0, 0, 0)],
    "energy_unit": "meV",
}
HKL = np.array([[0.3, 0, 0], [1.2, -0.7, 2.5], [0, 3.1, 1], [4, 4, 4]])
Q = 2 * np.pi * HKL / [8, 9, 10]
BOTH = pytest.mark.parametrize("transformation", ["pcat", "green"])


def scattered(model, sites, transformation, hkl, neutron, **tables):
    expansion = {"max_sites": sites, "transformation": transformation}
    tables = {"solver": {"method": "ed"}, "output": {"hkl": np.array(hkl).tolist()}} | tables
    return solve(model=model, expansion=expansion, neutron=neutron, **tables).isel(point=0)


def copper(lengths):
    """⟨j0⟩ of Cu²⁺, from the International Tables for Crystallography, volume C."""
    s = (lengths / 4 / np.pi) ** 2
    terms = 0.0232 * np.exp(-34.969 * s) + 0.4023 * np.exp(-11.564 * s)
    return terms + 0.5882 * np.exp(-3.843 * s) - 0.0137


@BOTH
@pytest.mark.parametrize("method", ["ed", "vqe"])
def test_an_isolated_dimer(transformation, method):
    """Each spin has Sxx = (1 - cos Q·d)/4, and the neutron sees two of the three components."""
    lengths, omega = np.linspace(0, 3, 7), np.linspace(0.5, 2.5, 41)
    neutron = {"ion": "Cu2+", "resolution": 0.3, "omega": omega, "powder": lengths}
    tables = {"spectrum": {"eta": 0.05}} if transformation == "green" else {}
    tables["solver"] = {"method": method, "exact_up_to": 0}
    point = scattered(DIMERS | {"g": 2.2}, 2, transformation, HKL, neutron, **tables)
    factor = 2.2**2 / 2
    weight = factor * copper(np.linalg.norm(Q, axis=1)) ** 2 * (1 - np.cos(Q @ D))
    assert point["neutron_weight"].sum("band").values == pytest.approx(
        weight, rel=1e-4
    )  # the table's digits
    sigma, eta = 0.3 / np.sqrt(8 * np.log(2)), 0.05 * (transformation == "green")
    shape = voigt_profile(omega - 1.5, sigma, eta) - voigt_profile(omega + 1.5, sigma, eta)
    assert point["neutron_intensity"].values == pytest.approx(np.outer(weight, shape), abs=3e-3)
    mean = factor * copper(lengths) ** 2 * (1 - np.sinc(3 * lengths / np.pi))
    assert point["powder_intensity"].values == pytest.approx(np.outer(mean, shape), abs=5e-3)
    assert point["neutron_inelastic_share"] == pytest.approx(1, abs=1e-4)


@BOTH
def test_a_ferromagnet_in_a_field(transformation):
    """Each component across the field has S/2, and the neutron sees those across Q too."""
    lattice = {"translations": [[3, 0, 0]], "sites": [[0, 0, 0]]}
    model = {"lattice": lattice, "exchange": [{"J": -1}], "spin": 1.5, "energy_unit": "meV"}
    model |= {"field": [0, 5, 0], "g": [2.0, 2.2, 2.6]}
    neutron = {"energies": [2.0], "plane": [[0.1, 0, 0], [1.3, 0, 0], [0.1, 1, 0.5]]}
    neutron |= {"plane_points": 5, "resolution": 2.0}
    tables = {"spectrum": {"eta": 0.1}} if transformation == "green" else {}
    point = scattered(model, 3, transformation, [[0.2], [1.4]], neutron, **tables)

    def closed_form(h, k=0, across=0):
        vectors = np.array(np.broadcast_arrays(h / 3, k, across))
        x, _, z = vectors**2 / (vectors**2).sum(axis=0)
        omega = 2.2 * 5 * 0.05788382 + 3 * (1 - np.cos(2 * np.pi * h))
        return omega, 0.75 * (2.0**2 * (1 - x) + 2.6**2 * (1 - z))

    omega, weight = closed_form(np.array([0.2, 1.4]))
    assert point["omega"].values[:, 0] == pytest.approx(omega, abs=1e-5)
    assert point["neutron_weight"].values[:, 0] == pytest.approx(weight, abs=1e-5)
    omega, weight = closed_form(*(point[f"plane_{name}"].values for name in "hkl"))
    widths = 2 / np.sqrt(8 * np.log(2)), 0.1 * (transformation == "green")
    shape = voigt_profile(2 - omega, *widths)
    shape -= voigt_profile(2 + omega, *widths) * (transformation == "green")
    assert point["plane_intensity"].values[0] == pytest.approx(weight * shape, abs=1e-3)
    assert point["neutron_static_share"] == pytest.approx(1.5 / 2.5)
    assert point["neutron_inelastic_share"] == pytest.approx(1 / 2.5, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "sites", "reference"), [(ladder(0.5), 10, {}), (xxz("square", 0.4), 6, ORDERED)]
)
def test_the_total_moment_is_whole_only_with_the_continua(model, sites, reference):
    hkl = [[0.25] * (1 + bool(reference))]
    bands, whole = (
        scattered(model, sites, each, hkl, {}, reference=reference) for each in ("pcat", "green")
    )
    static = float(whole["neutron_static_share"])
    assert whole["neutron_inelastic_share"] + static == pytest.approx(1, abs=2e-3)
    assert 0.85 < bands["neutron_inelastic_share"] + static < 0.99


def test_the_errors_cover_a_higher_order():
    case = {"hkl": [[0.1], [0.5]], "neutron": {"resolution": 0.2, "omega": [0.7, 1.0, 1.4]}}
    case["output"] = {"hkl": case["hkl"], "k_across": [1]}
    best = scattered(ladder(0.4), 14, "pcat", **case)
    for solver in ({"method": "ed"}, {"layers": 1}):
        point = scattered(ladder(0.4), 8, "pcat", **case, solver=solver)
        for name in ("neutron_weight", "neutron_intensity"):
            errors = point[f"{name}_error"].sum("error")
            assert (abs(point[name] - best[name]) < errors).all()
        assert point["neutron_weight_error"].sum("error").max() < 0.3 * best["neutron_weight"].max()


def test_a_device_gives_intensities_with_their_noise():
    case = {
        "model": ladder(0.2),
        "sites": 4,
        "transformation": "pcat",
        "hkl": [[0.5]],
        "neutron": {},
    }
    case["output"] = {"hkl": [[0.5]], "k_across": [1]}
    exact = scattered(**case)["neutron_weight"]
    point = scattered(**case, solver={}, device={"backend": "aer", "shots": 50_000})
    errors = point["neutron_weight_error"]
    noise = errors.sel(error="statistical")
    assert (noise > 0).all()
    assert (abs(point["neutron_weight"] - exact) < 4 * noise + errors.sel(error="solver")).all()


def test_the_report_holds_all_maps():
    neutron = {"form_factor": [0.6, 12, 0.4], "energies": 1.5, "plane_points": 9, "powder": [1, 2]}
    output = {"path": [[0, 0, 0], ["1/2", 0, 0], [2, 2, 0]]}
    tables = {"model": DIMERS, "expansion": {"max_sites": 2}, "neutron": neutron, "output": output}
    run_campaign(tables, store="store", out="out", inline=True)
    names = {path.name for path in Path("out").iterdir()}
    for name in ("neutron", "constant-energy", "powder"):
        assert {f"{name}.png", f"{name}.csv"} < names
    document = json.loads(Path("out/result.json").read_text())
    found = document["points"][0]["neutron"]
    assert np.shape(found["intensity"]) == (len(document["hkl"]), len(found["omega"]))
    assert document["hkl"][-1] == [2, 2, 0] and document["k_over_pi"][-1] == [4, 4, 0]
    assert np.shape(found["plane"]["intensity"]) == (1, 9, 9)


@pytest.mark.parametrize(
    ("model", "neutron", "message"),
    [
        (DIMERS, {"ion": "Mn5+"}, r"only for .*Mn2\+.*neutron.form_factor"),
        (DIMERS, {"ion": "Cu"}, "no form factor for Cu,"),
        (DIMERS, {"ion": "copper"}, "is no ion"),
        (DIMERS, {"ion": ["Cu2+"] * 3}, "one for each of the cell's 2 sites"),
        (DIMERS, {"form_factor": [0.5, 0.5, 12]}, "must be 1"),
        (DIMERS, {"plane": [[0, 0, 0], [1, 0, 0], [2, 0, 0]]}, "one line"),
        (ladder(0.2), {"ion": "Cu2+"}, "lengths in ångströms"),
        ({"lattice": "chain", "J": 0.2}, {}, "given by `exchange`"),
    ],
)
def test_bad_settings_are_refused(model, neutron, message):
    with pytest.raises(InputError, match=message):
        solve(model=model, expansion={"max_sites": 2}, neutron=neutron)
