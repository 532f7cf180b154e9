"""Expansions about dimers, long spins and ordered states, against independent numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.flows.studies.magnet_support import MOMENTA, codes, error, expand
from tests.magnets import (
    KNOWN,
    ORDERED,
    ORDERED_ISING,
    alternating_chain,
    ladder,
    spin_one,
    xxz,
)
from tests.support import solve


@pytest.mark.slow
@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_known_magnets_lie_within_their_errors(known):
    result = expand(known.model, known.max_sites, known.reference)
    (gap, gap_doubt), (energy, energy_doubt) = known.gap, known.energy
    assert abs(result["gap"].item() - gap) <= min(known.within, error(result, "gap") + gap_doubt)
    assert abs(result["energy_per_site"].item() - energy) <= error(result, "energy") + energy_doubt
    assert not codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sites", "reference"),
    [(ladder(0.25), 12, {}), (spin_one("chain", 4.0), 5, {}), (ORDERED_ISING, 9, ORDERED)],
    ids=["ladder", "spin 1", "ordered"],
)
def test_circuits_reach_the_tolerance(model, sites, reference):
    result = expand(model, sites, reference, solver={"method": ["vqe", "ed"], "tolerance": 1e-3})
    for name in ("omega", "spectral_weight", "moments"):
        claimed = result[f"{name}_error"].sel(error="solver")[0].max()
        assert abs(result[name].diff("point")).max() <= claimed + 1e-12 <= 2e-3
    assert abs(result["omega"].diff("point")).max() <= 1e-3
    assert not codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sites", "reference"),
    [(ladder(0.25), 6, {}), (spin_one("chain", 4.0), 2, {}), (ORDERED_ISING, 2, ORDERED)],
    ids=["ladder", "spin 1", "ordered"],
)
def test_shots_agree_with_the_simulated_circuits(model, sites, reference):
    simulated = expand(model, sites, reference, solver={})
    measured = expand(
        model, sites, reference, solver={}, device={"backend": "aer", "shots": 400_000}
    )
    for name, short in (("omega", "omega"), ("energy_per_site", "energy"), ("moments", "moments")):
        noise = measured[f"{short}_error"].sel(error="statistical")
        assert (abs(measured[name] - simulated[name]) <= 4 * noise + 1e-12).all()
    assert (
        0 < measured["omega_error"].sel(error="statistical").max() < 0.05 * simulated["omega"].max()
    )


def test_the_weakly_coupled_ladder_has_its_series():
    # Reigrotzki, Tsunetsugu and Rice (1994), through the third order in the leg coupling x.
    x, k = 0.02, np.pi * np.array(MOMENTA)
    result = expand(ladder(x), 10, k=MOMENTA)
    omega = 1 + x * np.cos(k) + x**2 / 4 * (3 - np.cos(2 * k))
    omega += x**3 / 8 * (3 - 2 * np.cos(k) - 2 * np.cos(2 * k) + np.cos(3 * k))
    assert_allclose(result["omega"][0], np.tile(omega, 3), atol=2 * x**4)
    assert result["energy_per_site"].item() == pytest.approx(
        -3 / 8 - 3 * x**2 / 16 - 3 * x**3 / 32, abs=x**4
    )
    assert (result["band_spin"] == 1).all()
    assert (result["band_sz"][0] == [1, 0, -1]).all()


def test_free_dimers_scatter_with_their_structure_factor():
    # Each of the three triplets takes (1 - cos k·d)/4 per spin, where d = 0.4 is the dimer's
    # length.
    result = expand(alternating_chain(1.0, 0.0), 4, k=[*MOMENTA, [2.5]])
    wanted = (1 - np.cos(0.4 * np.pi * result["k_over_pi"].values)) / 4
    assert_allclose(result["spectral_weight"][0], np.tile(wanted, 3), atol=1e-12)


def test_a_ladder_is_dark_unless_the_momentum_has_a_part_along_its_rungs():
    dark = expand(ladder(0.1), 8, k=[[1.0]])
    assert "no spectral weight" in dark.attrs["notes"]
    lattice = {"translations": [[1, 0], [0, 2]], "sites": [[0, 0], [0, 1]]}
    exchange = [entry | {"offset": [*entry["offset"], 0]} for entry in ladder(0.1)["exchange"]]
    bright = expand({"lattice": lattice, "exchange": exchange}, 8, k=[[1.0, 2.0]])
    assert_allclose(bright["omega"], dark["omega"])
    # To first order in the leg coupling x, each triplet has (1 - x·cos k)/2 per spin.
    assert_allclose(bright["spectral_weight"], 0.55, atol=0.01)
    assert not codes(bright)


@pytest.mark.parametrize("spin", [0.5, 1, 2.5])
@pytest.mark.parametrize("method", ["ed", "vqe"])
def test_a_ferromagnet_is_exact_from_the_first_order(spin, method):
    model = xxz("chain", -1.0, -1.0, spin=spin, field=[0.3, 0, 0.4])
    result = expand(model, 2, k=MOMENTA, solver={"method": method})
    assert_allclose(result["omega"][0], 0.5 + 2 * spin * (1 - np.cos(np.pi * np.array(MOMENTA))))
    assert result["energy_per_site"].item() == pytest.approx(-(spin**2) - 0.5 * spin)
    assert_allclose(result["moments"][0], [[0.6 * spin, 0, 0.8 * spin]], atol=1e-12)
    assert_allclose(result["spectral_weight"], spin)
    assert not codes(result)


@pytest.mark.parametrize("method", ["ed", "vqe"])
def test_the_ising_chain_has_its_exact_moment(method):
    # Pfeuty (1970): ⟨Z⟩ is the mean of (1 + J·cos k)/√(1 + J² + 2J·cos k) over the zone.
    cos = np.cos(np.linspace(0, 2 * np.pi, 200, endpoint=False))
    wanted = np.mean((1 + 0.4 * cos) / np.sqrt(1.16 + 0.8 * cos)) / 2
    result = expand({"lattice": "chain", "J": 0.4}, 8, solver={"method": method})
    assert_allclose(result["moments"][0], [[0, 0, wanted]], atol=error(result, "moments").max())
    assert error(result, "moments").max() < 1e-4


def test_the_moment_is_the_slope_of_the_energy():
    model = ORDERED_ISING | {"field": ["h", 0, 0], "couplings": {"h": [1.99, 2.0, 2.01]}}
    result = expand(model, 6, ORDERED)
    slope = np.gradient(result["energy_per_site"].values, 0.01)[1]
    assert abs(result["moments"][1, 0, 0] + slope) <= error(result, "moments")[1, 0, 0] < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_either_form_gives_the_same(seed):
    rng = np.random.default_rng(seed)
    J, field = rng.normal(0, 0.1, (3, 3)), rng.normal(size=3)
    field *= np.array([1, 1, -np.sign(field[2])]) / np.linalg.norm(field)
    terms = {"XYZ"[a] + "XYZ"[b]: J[a, b] for a, b in np.ndindex(3, 3)} | dict(
        zip("XYZ", -field, strict=True)
    )
    pauli = expand({"lattice": "chain", "terms": terms}, 5, {"mean_field": True})
    spins = expand({"lattice": "chain", "exchange": [{"J": 4 * J}], "field": 2 * field}, 5)
    for name in ("omega", "energy_per_site", "moments"):
        assert_allclose(pauli[name], spins[name], atol=1e-9)


def test_the_polarised_reference_is_the_same_as_one_of_units():
    pauli = expand({"lattice": "square", "J": 0.2}, 6)
    spins = expand({"lattice": "square", "exchange": [{"J": [-0.8, 0, 0]}], "field": [0, 0, 2]}, 6)
    for name in ("omega", "energy_per_site", "moments", "gap_error"):
        assert_allclose(pauli[name], spins[name], atol=1e-3 if name == "gap_error" else 1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["dimers with Sz", "dimers", "spin 1", "Néel"])
def test_a_rotation_in_spin_space_turns_the_moments_and_changes_nothing_else(kind, seed):
    rng = np.random.default_rng(seed)
    planar, along, field = *rng.uniform(0.1, 0.3, 2), rng.uniform(0.1, 0.3, 3)

    def run(turn):
        def matrix(*diagonal):
            return turn @ np.diag(diagonal) @ turn.T

        model, sites, reference = {
            "dimers with Sz": (
                ladder(matrix(planar, planar, along), field=turn[:, 2] * 0.2),
                8,
                {},
            ),
            "dimers": (ladder(matrix(planar, 0.0, along), field=turn @ field), 6, {}),
            "spin 1": (
                xxz("chain", 0, spin=1, field=turn @ field * 15)
                | {"exchange": [{"J": matrix(planar, 0, along)}]},
                4,
                {},
            ),
            "Néel": (
                {"lattice": "square", "exchange": [{"J": matrix(planar, along, 1.0)}]},
                4,
                ORDERED,
            ),
        }[kind]
        return expand(model, sites, reference)

    turn = Rotation.random(rng=rng).as_matrix()
    plain, turned = run(np.eye(3)), run(turn)
    for name in ("omega", "energy_per_site"):
        assert_allclose(turned[name], plain[name], atol=1e-7)
    assert_allclose(
        turned["spectral_weight"].sum("band"), plain["spectral_weight"].sum("band"), atol=1e-6
    )
    # The two domains of the Néel state are as good as each other.
    assert_allclose(abs(turned["moments"].values @ turn), abs(plain["moments"].values), atol=1e-7)
    assert_allclose(turned["band_sz"], plain["band_sz"])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["spin 1", "ordered"])
def test_a_doubled_cell_folds_the_bands(kind, seed):
    rng, k = np.random.default_rng(seed), np.array(MOMENTA)
    if kind == "spin 1":
        model, reference = spin_one("chain", rng.uniform(5, 8), field=rng.normal(0, 0.3, 3)), {}
    else:
        model, reference = xxz("chain", rng.uniform(0, 0.1), -1.0, field=[0.3, 0, 1.0]), ORDERED
    single = expand(model, 6, reference, k=np.vstack([k, k + 1]).tolist())
    lattice = {"translations": [[2]], "sites": [[0], [1]]}
    double = expand(model | {"lattice": lattice}, 6, reference, k=(2 * k).tolist())
    folded = np.sort(np.hstack(np.split(single["omega"].values[0], 2)))
    assert (
        np.abs(double["omega"].values[0] - folded).max()
        <= error(single, "omega").max() + error(double, "omega").max()
        < 0.1
    )
    difference = abs(double["energy_per_site"] - single["energy_per_site"])
    assert difference <= error(single, "energy") + error(double, "energy")


def test_a_magnetic_cell_that_is_given_larger_only_repeats_the_bands():
    k = [[0.2, 0.1], [1.2, 0.1]]
    found = expand(xxz("square", 0.3), 4, ORDERED, k=k)
    directions = [[0, 0, 1], [0, 0, -1], [0, 0, -1], [0, 0, 1]]
    given = ORDERED | {"cell": [[2, 0], [0, 2]], "directions": directions}
    larger = expand(xxz("square", 0.3), 4, given, k=k)
    assert_allclose(larger["omega"][0, 0], np.sort(found["omega"].values.ravel()))
    assert_allclose(larger["spectral_weight"].sum("band"), found["spectral_weight"].sum("band"))
    assert_allclose(np.sign(larger["moments"][0, :, 2]), [1, -1, -1, 1])


def test_dimers_across_the_cell_s_edge_give_the_same_chain():
    within, across = (expand(alternating_chain(*pair), 8) for pair in ((1.0, 0.4), (0.4, 1.0)))
    assert_allclose(across["omega"], within["omega"], atol=1e-10)
    assert across["moment_cell"].values.ravel().tolist() == [0, -1]


@pytest.mark.parametrize("sites", [6, 8])
def test_the_error_of_a_neel_state_covers_the_gap_in_small_boxes(sites):
    result = expand(xxz("square", 0.3), sites, ORDERED | {"cell": [[1, 1], [1, -1]]})
    assert abs(result["gap"].item() - 1.85228) < error(result, "gap") < 0.02


def test_the_first_spin_of_a_collinear_state_points_along_z():
    swept = xxz("square", "x", couplings={"x": [0.3, 0.95]})
    neel = expand(swept, 2, ORDERED | {"cell": [[1, 1], [1, -1]]})
    ferrimagnet = expand(alternating_chain(1.0, 1.0, spin=[1, 0.5]), 2, ORDERED)
    for result in (neel, ferrimagnet):
        assert (result["moments"][:, 0, 2] > 0.4).all()
        assert not result["moments"][:, :, :2].any()


def test_a_field_along_x_hides_the_band_from_x():
    result = expand({"lattice": "chain", "terms": {"X": -1, "ZZ": -0.4}}, 3)
    assert "the weight of X" in result.attrs["notes"]


def test_a_dm_vector_tilts_a_magnon_with_the_sign_of_its_momentum():
    # The magnon Σ exp(ik·r)·S⁻(r)|↑…↑⟩ gains 2·S·dm·sin k.
    model = {"lattice": "chain", "exchange": [{"J": -1, "dm": [0, 0, 0.2]}], "field": [0, 0, 1]}
    assert_allclose(expand(model, 2, k=[[0.5], [-0.5]])["omega"].values.ravel(), [2.2, 1.8])


def test_weak_and_strong_fields_share_their_clusters():
    model = xxz("chain", 1 / 3, -1 / 3, field=[0, 0, "h"], couplings={"h": [1, 3, 30]})
    assert expand(model, 4).attrs["solved"] <= 4


@pytest.mark.parametrize("method", ["ed", "vqe"])
def test_a_single_cluster_has_its_own_levels_with_every_member_of_a_triplet(method):
    # Two rungs with equal couplings are a ring of four: E0 = -2, and triplets at -1 and 0.
    model, reference = ladder(1.0, field=[0, 0, 0.1]), {"groups": [[0, 1]]}
    solver = {"method": method, "layers": 6}
    result = solve(model=model, reference=reference, cluster={"cells": [2]}, solver=solver)
    assert result["ground_energy"].item() == pytest.approx(-2, abs=1e-4)
    assert_allclose(result["excitations"][0], [0.9, 1, 1.1, 1.9, 2, 2.1], atol=1e-4)
