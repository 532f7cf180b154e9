import numpy as np
import pytest

from nlce.errors import InputError
from quantum.measurement.budget import GRAIN, expected_error, share_out
from quantum.settings import DeviceSettings

# As on a real cluster: a few circuits matter much, and many hardly at all.
ERRORS = [np.geomspace(5, 0.01, 120), np.geomspace(3, 0.01, 60)]
NOTHING = [np.zeros(len(of_subject) + 2, int) for of_subject in ERRORS]


def total(shots):
    return sum(of_subject.sum() for of_subject in shots)


@pytest.mark.parametrize("backend", ["aer", "fake_kingston"])
def test_the_budget_is_hard_and_well_spent_however_it_is_raised(backend):
    settings, shots = DeviceSettings(backend=backend), NOTHING
    for budget in (6000, 6001, 6100, 100_000, 103_000, 1_600_000, 10**9):
        more = share_out(ERRORS, shots, budget, settings)
        shots = [old + new for old, new in zip(shots, more, strict=True)]
        assert 0.8 * budget < total(shots) <= budget
        for new in more:
            assert not (new % GRAIN).any()
            assert new[-2:].all() == (settings.is_noisy and new.any())
        if budget >= 100_000:
            assert expected_error(ERRORS, shots) < 1.1 * total(ERRORS) / np.sqrt(budget)


def test_stored_shots_count_toward_the_budget():
    settings = DeviceSettings(backend="aer")
    (first,) = share_out(ERRORS[:1], NOTHING[:1], 50_000, settings)
    assert total(share_out(ERRORS[:1], [first], 20_000, settings)) == 0
    with pytest.raises(InputError, match=f"{first.sum():,} stored ones.*raise it by"):
        share_out(ERRORS, [first, NOTHING[1]], 50_000, settings)
