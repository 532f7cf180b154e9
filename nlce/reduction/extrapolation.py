"""Estimates of what the orders beyond the last would add. Each is NaN where it has no footing.

In a gapped phase the orders converge exponentially. Where the correlation length outgrows the
clusters, they converge as a power of the clusters' linear size.
"""

from collections.abc import Sequence

import numpy as np

from nlce.arrays import Array, Reals

# Changes that shrink more slowly than this are no geometric series.
_LARGEST_RATIO = 0.85
# The first step is often much steeper than the rest. A tail that rests on it counts by this share.
_EARLY_SHARE = 0.7


def geometric_tail(values: Sequence[Array], reaches: Reals) -> Reals:
    """The sum of all further changes, if they go on shrinking as the last two of `values` did.

    This is Aitken's Δ², the first step of Wynn's epsilon algorithm. Changes of alternating sign are
    summed as they are. Those of one sign are taken to follow exp(-rate·reach).

    With q the ratio of the last two changes, the tail is the last change times q/(1 - q) in the
    first case, and times 1/(exp(rate·last gain in reach) - 1) in the second. `values` holds an
    array for each milestone, `reaches` their reaches, and the tail has the shape of one such array.
    """
    if len(values) < 3:
        return np.full(np.shape(values[-1]), np.nan)
    earlier, later = np.diff(values[-3:], axis=0)
    earlier_gain, later_gain = np.diff(reaches[-3:])
    # The rate is read from a table of the ratios that rates would give, for all entries at once.
    rates = np.geomspace(40, 0.05, 400) / max(earlier_gain, later_gain)
    ratios = np.expm1(-rates * later_gain) / -np.expm1(rates * earlier_gain)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = later / earlier
        one_sign = np.interp(ratio, ratios, 1 / np.expm1(rates * later_gain))
        tail = later * np.where(ratio > 0, one_sign, ratio / (1 - ratio))
        steady = np.abs(ratio) < _LARGEST_RATIO * np.where(ratio > 0, later_gain / earlier_gain, 1)
    return np.where(steady, tail, np.nan)


def energy_tail(energies: Sequence[Array], reaches: Reals) -> Reals:
    """The geometric tail, unless an earlier change shows that the series is not geometric yet.

    A geometric series, alternating or not, has the same sign at every second change.
    """
    tail = geometric_tail(energies, reaches)
    if len(energies) < 4:
        return _EARLY_SHARE * tail
    before, _, later = np.diff(energies[-4:], axis=0)
    return np.where(before * later > 0, tail, np.nan)


def band_tail(omega: Sequence[Array], squares: Sequence[Array], reaches: Reals) -> Reals:
    """What further orders add to ω, from it and from the embedded H_eff² at the last milestones.

    ω² and `squares` are two estimates with one limit. Their errors fall alike, whether as
    exponentials or, at a critical point, as 1/L². So ω² is continued along a straight line to where
    the two would meet. That is believed if it lies between them, or if the geometric tail of ω
    alone agrees within a factor of two. A negative limit of ω² gives a negative ω.

    With D = squares - ω², and primes for the milestone before the last, the limit of ω² is ω² +
    s·D, where the share s = (ω² - ω'²)/(D' - D) is cut off at 1. Both sequences hold an array for
    each milestone, and the tail has the shape of one of these.
    """
    if len(omega) < 2:
        return np.full(np.shape(omega[-1]), np.nan)
    before, last = omega[-2] ** 2, omega[-1] ** 2
    was_apart, apart = squares[-2] - before, squares[-1] - last
    geometric = geometric_tail(omega, reaches)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (last - before) / (was_apart - apart)
        limit = last + np.minimum(share, 1) * apart
        tail = np.sign(limit) * np.sqrt(np.abs(limit)) - omega[-1]
        agrees = np.abs(np.log2(geometric / tail)) < 1
    # With three milestones the geometric tail rests on the very first step, and has no say.
    is_opposed = (geometric * tail < 0) & (len(omega) > 3)
    closes_in = (np.abs(apart) < 0.9 * np.abs(was_apart)) & (omega[-1] > 0) & (omega[-2] > 0)
    return np.where(closes_in & (((share > 0) & ~is_opposed) | agrees), tail, np.nan)


def power_tail(values: Sequence[Array], sizes: Reals) -> Reals:
    """What a + b·size^-p adds beyond the last of three values, with a, b and p fitted to them.

    The ratio of the two changes depends on p alone. So it is tabulated for p from 200 down to 1/4,
    together with the tail in units of the last change. A ratio outside the table gives NaN.
    """
    earlier, later = np.diff(values, axis=0)
    powers = np.geomspace(200, 0.25, 2000)
    terms = (sizes[:, None] / sizes[0]) ** -powers
    ratios = (terms[2] - terms[1]) / (terms[1] - terms[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = terms[2] / (terms[1] - terms[2])
        result: Reals = later * np.interp(later / earlier, ratios, tails, np.nan, np.nan)
    return result


def zero_crossing(couplings: Reals, gaps: Reals) -> float | None:
    """The coupling at which the gap closes, by linear interpolation, or None if it never does.

    Of several changes of sign, the one nearest to the largest gap counts.
    """
    known = np.isfinite(gaps)
    order = np.argsort(couplings[known])
    couplings, gaps = couplings[known][order], gaps[known][order]
    crossings = np.flatnonzero((gaps[:-1] > 0) != (gaps[1:] > 0))
    if not len(crossings):
        return None
    at = crossings[np.argmin(np.abs(crossings + 0.5 - np.argmax(gaps)))]
    return float(couplings[at] + np.diff(couplings)[at] * gaps[at] / (gaps[at] - gaps[at + 1]))
