"""How far the last order of an expansion is from the infinite lattice.

In a gapped phase, what an order still misses falls as A·exp(-rate·reach), with the reach of
`nlce.reduction.reach`. The changes between the last orders give A and the rate. The constants
below were fitted on the first half of the models of `benchmarks/truncation.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nlce.arrays import Array, Reals

# The most changes between milestones that are looked at.
_STEPS = 3
# A measured rate below this is raised to it, since a rate of zero would give an infinite error.
_SLOWEST_RATE = 0.15
# What is left of a series that swings is at most this many of its recent changes.
_MOST_SWINGS = 2.0


@dataclass(frozen=True)
class Habit:
    """How one kind of quantity converges in most models.

    Two or three changes fix a rate only roughly. So the `usual_rate` counts as `trust` more
    measurements of it, and none is believed beyond the `fastest_rate`. The error is `margin` times
    the remainder that follows, and `lone_margin` times it where only one change is known. Once
    the remainder is added, `tail_share` of its size and of that error stay uncertain.
    """

    usual_rate: float
    trust: float
    fastest_rate: float
    margin: float
    lone_margin: float
    tail_share: float


BAND = Habit(0.55, trust=2.0, fastest_rate=4.0, margin=1.2, lone_margin=1.3, tail_share=0.7)
WEIGHT = replace(BAND, margin=1.5, lone_margin=1.5)
# The poles of a Green's function come from a fit, whose own error varies from order to order.
POLE = replace(BAND, margin=1.8, lone_margin=1.8)
ENERGY = Habit(0.95, trust=0.7, fastest_rate=1.1, margin=2.1, lone_margin=4.0, tail_share=0.5)
# With parity, the energy feels a distant site only through a pair of particles.
PAIRED_ENERGY = replace(ENERGY, usual_rate=1.55, fastest_rate=1.75)


def milestones(reaches: Reals) -> list[int]:
    """The indices of the last order and of up to three earlier ones, a full step apart, ascending.

    A full step is over half the largest recent gain in reach. Orders that add only thin clusters,
    or no further long bond, are thus passed over, and never mistaken for convergence.
    """
    found = [len(reaches) - 1]
    if np.isfinite(reaches[-1]) and len(reaches) > 1:
        recent_gains = np.diff(reaches)[-max(4, len(reaches) // 2) :]
        step = max(0.55 * recent_gains.max(), 1e-6)
        while len(found) <= _STEPS and (earlier := reaches <= reaches[found[-1]] - step).any():
            found.append(int(np.flatnonzero(earlier)[-1]))
    return found[::-1]


def rms(values: Array) -> float:
    """The root mean square of all entries."""
    return float(np.sqrt(np.mean(np.square(values))))


def _decay_rate(changes: Reals, reaches: Reals) -> float:
    """The rate at which exp(-rate·reach) makes these two changes between three reaches.

    With g1 and g2 the two gains in reach, it solves


        changes[1]/changes[0] = exp(-rate·g1)·(1 - exp(-rate·g2))/(1 - exp(-rate·g1))

    by Brent's method. If there is no root in the interval that is searched, the nearer end is
    taken.
    """
    earlier_gain, later_gain = np.diff(reaches)
    log_ratio = np.log(changes[1]) - np.log(changes[0])

    def excess(rate: float) -> float:
        return float(
            np.log(np.expm1(-rate * later_gain) / np.expm1(-rate * earlier_gain))
            - rate * earlier_gain
            - log_ratio
        )

    slowest, fastest = 1e-3, 30.0
    if excess(slowest) < 0 or excess(fastest) > 0:
        return slowest if excess(slowest) < 0 else fastest
    return float(scipy.optimize.brentq(excess, slowest, fastest))


def truncation_error(
    series: Sequence[Array], zone: Sequence[Array], reaches: Reals, habit: Habit
) -> Reals:
    """The error of a quantity's last value, from its values at two milestones or more.

    `series` holds the quantity at each milestone. For a function of k, `zone` holds the same on the
    fixed grid; otherwise it is `series` again. The typical error in the zone is found first, and
    then shared out by how much each k has moved. A change can vanish at one k by accident, so half
    of the typical error is kept everywhere.
    """
    changes = np.maximum([rms(step) for step in np.diff(zone, axis=0)], 1e-100)
    rates = [_decay_rate(changes[n : n + 2], reaches[n : n + 3]) for n in range(len(changes) - 1)]
    logarithms = np.log(np.clip(rates, _SLOWEST_RATE, habit.fastest_rate))
    # The rate is the geometric mean of the measured ones and the usual one.
    rate = np.exp(
        (logarithms.sum() + habit.trust * np.log(habit.usual_rate)) / (len(rates) + habit.trust)
    )
    # What each milestone misses, in units of what the last does. Each change measures that unit.
    missed = np.exp(-rate * (reaches - reaches[-1]))
    remainders = (changes / -np.diff(missed))[-2:]
    # The last change can be small by accident too, so the one before it keeps half a say.
    typical = max(remainders[-1], remainders[0] / 2)
    moved = (np.diff(series, axis=0).T / changes).T
    # Changes that swing about the limit do not pile up, however slowly they die away.
    swings = (moved.max(axis=0) > 0) & (moved.min(axis=0) < 0)
    typical = np.where(swings, min(typical, _MOST_SWINGS * changes[-2:].max()), typical)
    share = np.sqrt((1 + np.mean(moved[-2:] ** 2, axis=0)) / 2)
    result: Reals = (habit.margin if rates else habit.lone_margin) * typical * share
    return result
