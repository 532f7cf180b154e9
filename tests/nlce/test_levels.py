"""Judging the levels of a subspace by those of the exact band."""

import numpy as np
import pytest

from nlce.reduction.levels import has_fallen_below


def as_levels(energies):
    return np.append(energies[0], np.subtract(energies[1:], energies[0]))


@pytest.mark.parametrize(
    ("energies", "expected"),
    [
        ([-3, -1, 1], False),
        ([-2.5, -1, 1], False),  # a poor ground state makes every excitation energy smaller
        ([-3, -1, 0.98], False),
        ([-3, -1, 0.96], True),
        ([-2.9, -1, 0.5], True),
    ],
)
def test_only_a_trace_below_the_bands_shows_other_levels(energies, expected):
    exact = as_levels([-3, -1, 1])
    assert has_fallen_below(as_levels(energies), exact, negligible=0.01) is expected
