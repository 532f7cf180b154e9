"""Where the gap of a magnet closes in a sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.flows.studies.magnet_support import codes, expand
from tests.magnets import (
    ORDERED,
    ladder,
    xxz,
)


def test_a_sweep_of_the_field_is_solved_once_and_closes_the_gap():
    keys = {"energy_unit": "meV", "g": 2.1, "field": [0, "B", 0]}
    swept = ladder(0.25, **keys, couplings={"B": [0, 2, 4, 8]})
    result = expand(swept, 10)
    assert result.attrs["solved"] == 5
    zeeman = 2.1 * 0.0578838180
    assert_allclose(result["gap"], result["gap"][0] - zeeman * result["B"], atol=1e-9)
    assert result["critical_coupling"].item() == pytest.approx(0.784385 / zeeman, abs=1e-3)
    assert [codes(result, point) for point in range(3)] == [set()] * 3
    assert "negative-gap" in codes(result, 3)


def test_the_saturation_field_is_found_from_above():
    # The ladder saturates at rung + 2·leg.
    result = expand(ladder(0.25, field=[0, 0, "h"], couplings={"h": [1.6, 2.0]}), 6)
    assert result["critical_coupling"].item() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("field", "values", "wanted"),
    [
        (["h", 0, 0], [-0.5, 0.2], -0.7844),
        (["h", 0, 0], [-0.2, 0.5], 0.7844),
        ([0, "-1*h", 0], [0, 1.7], 0.7844),
        ([0, 0, "h"], [-1.7, 0], -0.7844),
        (["h", 0, 0.6], [0, 0.2, 0.4], np.sqrt(0.7844**2 - 0.6**2)),
    ],
)
def test_the_critical_field_is_found_where_the_field_turns(field, values, wanted):
    result = expand(ladder(0.25, field=field, couplings={"h": values}), 8)
    assert result["critical_coupling"].item() == pytest.approx(wanted, abs=1e-3)


def test_a_canted_state_further_on_does_not_move_the_critical_field():
    model = xxz("square", 0.3, field=[0, 0, "h"], couplings={"h": [1.5, 2.2]})
    result = expand(model, 4, ORDERED | {"cell": [[1, 1], [1, -1]]})
    assert result["critical_coupling"].item() == pytest.approx(1.85, abs=0.03)


@pytest.mark.parametrize(
    ("exchange", "values"),
    [
        ([{"J": [-0.3, -0.3, -1]}], [0, 0.5]),
        ([{"J": [0, 0, 1]}, {"J": [0, 0, -0.4], "neighbour": 2}], [0.8, 1.2]),
    ],
    ids=["ferromagnet", "metamagnet"],
)
def test_a_jump_into_another_state_is_no_closing_of_the_gap(exchange, values):
    keys = {"exchange": exchange, "field": [0, 0, "h"], "couplings": {"h": values}}
    assert "critical_coupling" not in expand({"lattice": "chain", **keys}, 5, ORDERED)


@pytest.mark.slow
def test_an_extrapolation_without_a_known_sign_gives_no_critical_coupling():
    # This chain stays gapped down to D = 0.97.
    model = {"lattice": "chain", "spin": 1, "exchange": [{"J": 1}], "anisotropy": {"D": "D"}}
    result = expand(model | {"couplings": {"D": [1.5, 2, 3, 5]}}, 6)
    assert "critical_coupling" not in result
