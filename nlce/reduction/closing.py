"""Where the gap closes in a sweep of one coupling."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.models.model import Model
from nlce.reduction.extrapolation import zero_crossing

# A reference has become another where a mean value of X, Y or Z jumps by more than this.
_JUMP = 0.9


class Gaps(NamedTuple):
    """For each point of a sweep: the gap, its extrapolation, and the Sz of the band that has it."""

    raw: Reals
    extrapolated: Reals
    sz: Reals


def closing_coupling(couplings: Reals, models: Sequence[Model], gaps: Gaps) -> float | None:
    """The coupling at which the gap closes, or None if the sweep does not show that.

    Gaps about different references cannot be compared, so the sweep is cut where the reference
    jumps. Of the stretches in which the gap closes, the one of the weakest coupling counts.
    """
    order = np.argsort(couplings)
    is_cut = [_jumps(models[one], models[other]) for one, other in itertools.pairwise(order)]
    stretches = np.split(order, np.flatnonzero(is_cut) + 1)
    slope = _zeeman_slope(couplings, models)
    for stretch in sorted(stretches, key=lambda points: np.abs(couplings[points]).min()):
        if slope is None:
            found = zero_crossing(couplings[stretch], gaps.extrapolated[stretch])
        else:
            found = _critical_field(
                couplings[stretch], slope[stretch], Gaps(*(part[stretch] for part in gaps))
            )
        if found is not None:
            return found
    return None


def _jumps(one: Model, other: Model) -> bool:
    if (one.reference.groups, one.magnetic_cell) != (other.reference.groups, other.magnetic_cell):
        return True
    first, second = (model.reference.moments @ np.array(model.axes) for model in (one, other))
    return bool(np.abs(first - second).max() > _JUMP)


def _zeeman_slope(couplings: Reals, models: Sequence[Model]) -> Reals | None:
    """Each point's d(zeeman)/d(coupling), if the sweep changes nothing but that uniform field."""
    rest = {
        (model.bond_terms, tuple(term for term in model.site_terms if term[0] != "Z"))
        for model in models
    }
    zeeman = np.array([model.reference.zeeman for model in models])
    if len(rest) > 1 or not np.ptp(zeeman):
        return None
    order = np.argsort(couplings)
    result: Reals = np.gradient(zeeman[order], couplings[order])[np.argsort(order)]
    return result


def _critical_field(couplings: Reals, slopes: Reals, gaps: Gaps) -> float | None:
    """Where a uniform field that commutes with H closes the gap, even beyond the last point.

    Such a field only adds 2·zeeman·Sz to each level. So the gap is a straight line, which is
    continued from the point that has the least gap above zero.
    """
    best = np.where(np.isfinite(gaps.extrapolated), gaps.extrapolated, gaps.raw)
    rates = 2 * slopes * np.nan_to_num(gaps.sz)
    usable = np.flatnonzero((best > 0) & (rates != 0))
    if not len(usable):
        return None
    nearest = usable[np.argmin(best[usable])]
    return float(couplings[nearest] - best[nearest] / rates[nearest])
