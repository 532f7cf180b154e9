"""Reaches, truncation errors and tails, on series whose limit is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.clusters.boxes import Boxes
from nlce.reduction import truncation
from nlce.reduction.expansion import Expansion
from nlce.reduction.extrapolation import band_tail, geometric_tail, power_tail, zero_crossing
from tests.nlce import dense
from tests.support import cluster, model

REACHES = np.arange(4.0)


def chain_of_range(reach):
    bond = {"pauli": "XX", "strength": -0.5, "neighbour": reach}
    return model(terms=[{"pauli": "Z", "strength": -1}, bond])


def test_three_interleaved_chains_gain_reach_only_at_every_third_order():
    single, triple = Expansion(Boxes(chain_of_range(1), 4)), Expansion(Boxes(chain_of_range(3), 12))
    assert_allclose(triple.reaches, np.repeat(single.reaches, 3), atol=1e-12)
    assert [triple.orders[n] for n in truncation.milestones(triple.reaches)] == [6, 9, 12]


def test_thin_boxes_are_no_milestones():
    expansion = Expansion(Boxes(model("square", J=0.2), 14))
    assert [expansion.orders[n] for n in truncation.milestones(expansion.reaches)] == [5, 8, 11, 14]


@pytest.mark.parametrize("power", [0.5, 1, 3])
def test_a_power_law_is_extrapolated_to_its_limit(power):
    sizes = np.array([4.0, 6.0, 8.0])
    assert power_tail(list(2 + sizes**-power), sizes) == pytest.approx(-(8**-power), 1e-4)


@pytest.mark.parametrize("ratio", [-0.6, 0.01, 0.5, 0.8])
def test_a_geometric_series_is_summed(ratio):
    series = list(1 + ratio**REACHES)
    assert geometric_tail(series, REACHES) == pytest.approx(-(ratio**3), 1e-3)


def test_uneven_steps_in_reach_are_allowed_for():
    reaches = np.array([0.0, 1.5, 2.4])
    assert geometric_tail(list(np.exp(-reaches)), reaches) == pytest.approx(-np.exp(-2.4), 1e-3)


def test_a_series_that_runs_away_has_no_limit():
    runaway = list(np.array([1.0, 2.0, 4.0]))
    assert np.isnan(power_tail(runaway, np.array([4.0, 6.0, 8.0])))
    assert np.isnan(geometric_tail(runaway, REACHES[:3]))


def test_two_estimates_meet_at_the_limit_even_at_a_critical_point():
    errors = 1 / np.arange(2.0, 6.0) ** 2
    omega = list(np.sqrt(0.01 + errors))
    tail = band_tail(omega, list(0.01 - 3 * errors), REACHES)
    assert omega[-1] + tail == pytest.approx(0.1)


@pytest.mark.parametrize("ratio", [-0.5, 0.1, 0.3, 0.5])
def test_the_error_covers_the_tail_of_a_geometric_series(ratio):
    series = list(1 + ratio**REACHES)
    error = truncation.truncation_error(series, series, REACHES, truncation.ENERGY)
    assert 1 <= error / abs(ratio) ** 3 <= 30


def test_the_first_order_is_the_hamiltonian_among_the_bare_states():
    terms = {"Z": -1, "X": 0.2, "XX": 0.3, "YY": -0.1, "ZZ": 0.15, "XY": 0.07, "XZ": 0.05}
    box = cluster((2, 2), terms=terms)
    full, flips = dense.matrix(box.hamiltonian), [1, 2, 4, 8]
    energy, matrix = box.bare_states().first_order(box.hamiltonian)
    assert energy == pytest.approx(full[0, 0])
    assert_allclose(matrix, full[np.ix_(flips, flips)] - full[0, 0] * np.eye(4), atol=1e-14)


def test_the_gap_closes_between_the_points_where_it_changes_sign():
    couplings = np.array([0.3, 0.1, 0.2, 0.4])
    assert zero_crossing(couplings, np.array([-1, 2, 1, np.nan])) == pytest.approx(0.25)
    assert zero_crossing(couplings, np.ones(4)) is None
