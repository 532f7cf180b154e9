"""Couplings that fall off with the distance, and the error of their range."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from flows.reading import load
from nlce.errors import InputError
from nlce.geometry.distances import bonds_within, sum_beyond
from nlce.geometry.lattice import LATTICES, Bond
from tests.support import solve

K = np.array([[0], [0.3], [1]])


def falling(letters, strength, power, reach, lattice="chain"):
    bonds = [
        {"pauli": each, "strength": strength, "power": power, "range": reach} for each in letters
    ]
    return {"lattice": lattice, "terms": [{"pauli": "Z", "strength": -1}, *bonds]}


def expand(model, max_sites, clusters="boxes", **tables):
    expansion, output = {"max_sites": max_sites, "clusters": clusters}, {"k_over_pi": K}
    tables = {"expansion": expansion, "solver": {"method": "ed"}, "output": output} | tables
    return solve(model=model, **tables).isel(point=0)


@pytest.mark.parametrize(("clusters", "max_sites"), [("boxes", 5), ("graphs", 2)])
def test_a_hopping_flip_has_the_closed_form_and_an_error_that_covers_the_rest(clusters, max_sites):
    result = expand(falling(["XX", "YY"], -0.1, 3, 4), max_sites, clusters)

    def closed_form(reach):
        distances = np.arange(1.0, reach + 1)
        return 2 - 0.4 * np.cos(np.pi * K * distances) @ distances**-3

    omega, error = (
        result["omega"].values[:, 0],
        result["omega_error"].sel(error="range").values[:, 0],
    )
    assert_allclose(omega, closed_form(4), atol=1e-12)
    assert (abs(omega - closed_form(10_000)) < error).all()
    assert error[0] < 2 * abs(omega - closed_form(10_000))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("letters", "power"), [(["XX"], 3), (["XX", "ZZ"], 6), (["ZZ", "XY"], 2.5)]
)
def test_the_error_of_a_short_range_covers_what_a_long_one_adds(letters, power):
    tables = {"reference": {"mean_field": True}}
    short, long = (expand(falling(letters, -0.12, power, reach), 9, **tables) for reach in (2, 6))
    for name, errors in (("omega", "omega_error"), ("energy_per_site", "energy_error")):
        assert (abs(short[name] - long[name]) < short[errors].sel(error="range")).all()
    assert short["warnings"] == "{}"


def test_a_tail_without_a_bound_has_no_error_and_a_warning():
    result = expand(falling(["XX"], 0.1, 1, 2), 5)
    assert result["omega_error"].sel(error="range").isnull().all()
    assert "range-error-unknown" in result["warnings"].item()


def test_sums_beyond_the_range_are_those_of_the_zeta_function():
    assert sum_beyond(LATTICES["chain"], 2, 3) == pytest.approx(2 * scipy.special.zeta(3, 3), 1e-2)
    # Over the whole square lattice, the sum of 1/r³ is 4·ζ(3/2)·β(3/2).
    assert 4 + sum_beyond(LATTICES["square"], 1, 3) == pytest.approx(9.033622, 1e-2)


def test_distances_count_from_the_shortest_one():
    distances = list(bonds_within(LATTICES["honeycomb"], 2).values())
    assert distances == [1] * 3 + [1.73205080757] * 6 + [2] * 3


def test_a_dipolar_coupling_favours_spins_along_the_bond():
    model = {"lattice": "square", "exchange": [{"dipolar": 4, "range": 1.5}], "field": [0, 0, 99]}
    settings = load({"model": model, "expansion": {"max_sites": 4}}).model
    matrices = {min(b, b.reverse): m for b, m in settings.build({}).bond_matrices().items()}
    assert_allclose(matrices[Bond(0, 0, (-1, 0))], np.diag([-2, 1, 1]))
    diagonal = np.array([[-0.5, -1.5, 0], [-1.5, -0.5, 0], [0, 0, 1]])
    assert_allclose(matrices[Bond(0, 0, (-1, -1))], diagonal / 2**1.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power": 3}, "needs a range"),
        ({"range": 3}, "needs a power"),
        ({"power": 3, "range": 3, "neighbour": 2}, "takes all pairs"),
        ({"power": 3, "range": 60}, "over 600 bonds"),
        ({"power": 3, "range": 2, "pauli": "X"}, "no power or range"),
    ],
)
def test_a_falloff_that_is_not_whole_is_refused(keys, message):
    model = {"lattice": "cubic", "terms": [{"pauli": "XX", "strength": 1} | keys]}
    with pytest.raises(InputError, match=message):
        load({"model": model, "expansion": {"max_sites": 2}})


def test_a_point_whose_bonds_cancel_has_a_result():
    exchange = [{"J": 1, "power": 3, "range": 1}, {"J": -1}]
    result = expand({"lattice": "chain", "exchange": exchange, "field": [0, 0, 3]}, 3)
    assert_allclose(result["omega"], 3)


def test_a_strong_long_bond_beside_a_falloff_must_still_fit_twice():
    model = falling(["XX"], -0.1, 3, 1)
    model["terms"].append({"pauli": "XX", "strength": -0.3, "offset": [3]})
    assert "bond-too-long" in expand(model, 5)["warnings"].item()
