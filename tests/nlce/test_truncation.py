import numpy as np
import pytest

from nlce.reduction.truncation import extrapolate, truncation_error, zero_crossing


@pytest.mark.parametrize("power", [0.5, 1, 3])
def test_a_power_law_is_extrapolated_to_its_limit(power):
    sizes = [4.0, 6.0, 8.0]
    assert extrapolate(sizes, [np.array(2 + n**-power) for n in sizes]) == pytest.approx(2, 1e-4)


def test_a_series_that_runs_away_has_no_limit():
    assert np.isnan(extrapolate([4.0, 6.0, 8.0], list(np.array([1.0, 2.0, 4.0]))))


@pytest.mark.parametrize("ratio", [-0.6, 0.1, 0.5, 0.8])
def test_the_error_covers_the_tail_of_a_geometric_series(ratio):
    series = [np.array(1 + ratio**n) for n in range(5)]
    assert 1 <= truncation_error(series, series) / abs(ratio) ** 4 <= 10


def test_the_gap_closes_between_the_points_where_it_changes_sign():
    couplings = np.array([0.3, 0.1, 0.2, 0.4])
    assert zero_crossing(couplings, np.array([-1, 2, 1, np.nan])) == pytest.approx(0.25)
    assert zero_crossing(couplings, np.ones(4)) is None
