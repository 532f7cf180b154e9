"""The spread of a value over its copies, also where some of them have lost it."""

import numpy as np
import pytest

from nlce.reduction.versions import spread

NAN = np.nan


def test_normal_copies_give_their_standard_deviation():
    copies = np.random.default_rng(0).normal([5, -1], [2, 0.1], size=(4000, 2))
    assert spread(copies, np.array([5, -1])) == pytest.approx([2, 0.1], rel=0.05)


@pytest.mark.parametrize("stray", [1e6, NAN])
def test_a_few_strays_do_not_decide_it(stray):
    copies = np.append(np.random.default_rng(0).normal(size=980), 20 * [stray])
    assert spread(copies, np.array(0.0)) == pytest.approx(1, rel=0.1)


def test_it_is_unknown_where_a_third_of_the_copies_are_lost():
    copies = np.array([[1, 1], [3, NAN], [2, 2]])
    assert spread(copies, np.array([2, 2])) == pytest.approx([1, NAN], nan_ok=True)
