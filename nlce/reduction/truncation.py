"""How far the last order is from the infinite lattice."""

import itertools
from collections.abc import Sequence

import numpy as np

from nlce.arrays import Array, Reals

_TAIL = (0.6, 12.0)
# Changes that swing in sign mostly cancel.
_SWINGING_TAIL = 3.0


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def decay(series: Sequence[Array]) -> float:
    """The factor by which the change between milestones shrinks, judged over the last two steps."""
    changes = [_rms(after - before) for before, after in itertools.pairwise(series)][-3:]
    if len(changes) < 2 or min(changes[:-1]) == 0:
        return 0.5
    return max(changes[-1] / changes[-2], (changes[-1] / changes[0]) ** (1 / (len(changes) - 1)))


def truncation_error(series: Sequence[Array], zone: Sequence[Array]) -> Reals:
    """The sum of the changes still to come, were they to go on shrinking as they have.

    `series` holds a quantity at each milestone, and `zone` the same on the fixed grid. A change
    that happens to vanish at one k is replaced by the typical one, or by the one before.
    """
    ratio = decay(zone)
    tail = np.clip(1.5 * ratio / max(1 - ratio, 1e-9), *_TAIL)
    change, typical = np.abs(series[-1] - series[-2]), _rms(zone[-1] - zone[-2])
    if len(series) > 2:
        change = np.maximum(change, np.clip(ratio, 0.1, 1) * np.abs(series[-2] - series[-3]))
        typical = max(typical, np.clip(ratio, 0.1, 1) * _rms(zone[-2] - zone[-3]))
    steps = np.sign(np.diff(series[-4:], axis=0))
    swinging = (steps != steps[-1]).any(axis=0)
    own = np.where(swinging, min(tail, _SWINGING_TAIL), tail)
    result: Reals = np.maximum(own * change, min(tail, 1.0) * typical)
    return result


def extrapolate(sizes: Sequence[float], values: Sequence[Array]) -> Reals:
    """The limit of a + b·size^-p through three points, with p free; NaN where they do not settle.

    A critical point gives a small p, and the exponential convergence of a gapped phase a large one.
    """
    first, second = np.asarray(values[1] - values[0]), np.asarray(values[2] - values[1])
    powers = np.geomspace(0.25, 200, 2000)
    terms = (np.array(sizes)[:, None] / sizes[0]) ** -powers
    ratios = (terms[2] - terms[1]) / (terms[1] - terms[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(np.abs(second) > 1e-13 * np.abs(values[2]), second / first, 0.0)
        tail = np.interp(ratio, ratios[::-1], (terms[2] / (terms[1] - terms[2]))[::-1], 0, np.nan)
        tail = np.where(ratio < 0, np.where(ratio > -1, ratio / (1 - ratio), np.nan), tail)
    result: Reals = values[2] + np.where(ratio == 0, 0.0, second * tail)
    return result


def zero_crossing(couplings: Reals, gaps: Reals) -> float | None:
    """The coupling at which a gap first closes, going from the largest gap."""
    known = np.isfinite(gaps)
    order = np.argsort(couplings[known])
    couplings, gaps = couplings[known][order], gaps[known][order]
    crossings = np.flatnonzero((gaps[:-1] > 0) != (gaps[1:] > 0))
    if not len(crossings):
        return None
    at = crossings[np.argmin(np.abs(crossings + 0.5 - np.argmax(gaps)))]
    return float(couplings[at] + np.diff(couplings)[at] * gaps[at] / (gaps[at] - gaps[at + 1]))
