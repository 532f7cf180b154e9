"""Where the gap closes in a sweep of one coupling."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.models.model import Model
from nlce.reduction.extrapolation import zero_crossing

# A reference has become another where a mean value of X, Y or Z jumps by more than this.
_JUMP = 0.9
# Energies that differ by less than this part of the largest coefficient are the same.
_ROUNDING = 1e-9


class Gaps(NamedTuple):
    """For each point of a sweep: the gap, its extrapolation with its error, and its band's Sz."""

    raw: Reals
    extrapolated: Reals
    error: Reals
    sz: Reals


def closing_coupling(couplings: Reals, models: Sequence[Model], gaps: Gaps) -> float | None:
    """The coupling at which the gap closes, or None if the sweep does not show that.

    Gaps about different references cannot be compared, so the sweep is cut where the reference
    jumps. Of the stretches in which the gap closes, the one of the weakest coupling counts.
    """
    # An extrapolation whose error exceeds every coupling of the model has no known sign.
    is_vague = gaps.error > np.array([model.scale for model in models])
    gaps = gaps._replace(extrapolated=np.where(is_vague, np.nan, gaps.extrapolated))
    order = np.argsort(couplings)
    is_cut = [_jumps(models[one], models[other]) for one, other in itertools.pairwise(order)]
    stretches = np.split(order, np.flatnonzero(is_cut) + 1)
    line = _field_line(couplings, models)
    for stretch in sorted(stretches, key=lambda points: np.abs(couplings[points]).min()):
        if line is None or np.isnan(gaps.sz[stretch]).all():
            found = zero_crossing(couplings[stretch], gaps.extrapolated[stretch])
        else:
            found = _critical_field(couplings, models, gaps, stretch, line)
        if found is not None:
            return found
    return None


def _jumps(one: Model, other: Model) -> bool:
    if (one.reference.groups, one.magnetic_cell) != (other.reference.groups, other.magnetic_cell):
        return True
    first, second = (model.reference.moments @ np.array(model.axes) for model in (one, other))
    return bool(np.abs(first - second).max() > _JUMP)


def _field_line(couplings: Reals, models: Sequence[Model]) -> Reals | None:
    """The vectors b and a of a uniform field b·coupling + a, if the sweep changes nothing else.

    Each model may have axes of its own, so they are compared in the user's frame.
    """
    if not any(model.reference.zeeman for model in models):
        return None
    fields, others = [], []
    for model in models:
        axes, (field, anisotropies) = np.array(model.axes), model.site_matrices()
        bonds = model.bond_matrices()
        fields.append(field @ axes)
        others.append(axes.T @ np.array([*anisotropies, *map(bonds.get, sorted(bonds))]) @ axes)
    rounding = _ROUNDING * max(model.scale for model in models)
    if len(set(map(len, others))) > 1 or np.ptp(others, axis=0).max() > rounding:
        return None
    line: Reals = np.polyfit(couplings, np.array(fields)[:, 0], 1)
    misfit = np.array(fields) - (np.outer(couplings, line[0]) + line[1])[:, None]
    is_swept = np.ptp(fields, axis=0).max() > rounding
    return line if is_swept and np.abs(misfit).max() <= rounding else None


def _critical_field(
    couplings: Reals, models: Sequence[Model], gaps: Gaps, stretch: Integers, line: Reals
) -> float | None:
    """Where a uniform field that commutes with H closes the gap of a stretch, even beyond its end.

    Such a field only adds 2·zeeman·Sz to each level. So the gap is a straight line in the field's
    strength, which is continued from the point that has the least gap above zero. A jump into
    another state can come first, and then the gap never closes.
    """
    best = np.where(np.isfinite(gaps.extrapolated), gaps.extrapolated, gaps.raw)
    usable = stretch[(best[stretch] > 0) & (np.nan_to_num(gaps.sz[stretch]) != 0)]
    if not len(usable):
        return None
    nearest = usable[np.argmin(best[usable])]
    model, start = models[nearest], couplings[nearest]
    zeeman = model.reference.zeeman - best[nearest] / (2 * gaps.sz[nearest])
    rounding = _ROUNDING * model.scale
    if zeeman * model.reference.moments[:, 2].sum() > rounding:
        return None  # a magnetised state has turned over where the field changed its sign
    # The field is weakest at `centre`, and has the critical strength on either side of it.
    slope, offset = line
    centre = -(slope @ offset) / (slope @ slope)
    weakest = np.linalg.norm(slope * centre + offset)
    if weakest > abs(zeeman) + rounding:
        return None
    distance = np.sqrt(max(zeeman**2 - weakest**2, 0) / (slope @ slope))
    is_centred = abs(start - centre) * np.linalg.norm(slope) <= rounding
    found = centre + np.copysign(distance, (couplings.mean() if is_centred else start) - centre)
    # A point on the way that has a gap about another reference shows that a jump came first.
    others = np.setdiff1d(np.flatnonzero(best > rounding), stretch)
    is_passed = (couplings[others] - start) * (found - couplings[others]) > 0
    return None if (is_passed & np.isfinite(gaps.sz[others])).any() else float(found)
