"""Estimates of what the orders beyond the last would add. Each is NaN where it has no footing.

In a gapped phase the orders converge exponentially. Where the correlation length outgrows the
clusters, they converge as a power of the clusters' linear size.
"""

from collections.abc import Sequence

import numpy as np

from nlce.arrays import Array, Reals

# Changes that shrink more slowly than this are no geometric series.
_LARGEST_RATIO = 0.85


def geometric_tail(values: Sequence[Array], reaches: Reals) -> Reals:
    """The sum of all further changes, if they go on shrinking as the last two of `values` did.

    This is Aitken's Δ², the first step of Wynn's epsilon algorithm. Changes of alternating sign are
    summed as they are. Those of one sign are taken to follow exp(-rate·reach).
    """
    if len(values) < 3:
        return np.full(np.shape(values[-1]), np.nan)
    earlier, later = np.diff(values[-3:], axis=0)
    first, second = np.diff(reaches[-3:])
    rates = np.geomspace(40, 0.05, 400) / max(first, second)
    ratios = np.expm1(-rates * second) / -np.expm1(rates * first)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = later / earlier
        one_sign = np.interp(ratio, ratios, 1 / np.expm1(rates * second))
        tail = later * np.where(ratio > 0, one_sign, ratio / (1 - ratio))
        steady = np.abs(ratio) < _LARGEST_RATIO * np.where(ratio > 0, second / first, 1)
    return np.where(steady, tail, np.nan)


def energy_tail(energies: Sequence[Array], reaches: Reals) -> Reals:
    """The geometric tail, unless an earlier change shows that the series is not geometric yet."""
    tail = geometric_tail(energies, reaches)
    if len(energies) < 4:  # the first step is often much steeper than the rest
        return 0.7 * tail
    before, _, later = np.diff(energies[-4:], axis=0)
    return np.where(before * later > 0, tail, np.nan)


def band_tail(omega: Sequence[Array], squares: Sequence[Array], reaches: Reals) -> Reals:
    """What further orders add to ω, from it and from the embedded H_eff² at the last milestones.

    ω² and `squares` are two estimates with one limit. Their errors fall alike, whether as
    exponentials or, at a critical point, as 1/L². So ω² is continued along a straight line to where
    the two would meet. That is believed if it lies between them, or if the geometric tail of ω
    alone agrees within a factor of two. A negative limit of ω² gives a negative ω.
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
    """What a + b·size^-p adds beyond the last of three values, with a, b and p fitted to them."""
    earlier, later = np.diff(values, axis=0)
    powers = np.geomspace(200, 0.25, 2000)
    terms = (sizes[:, None] / sizes[0]) ** -powers
    ratios = (terms[2] - terms[1]) / (terms[1] - terms[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = terms[2] / (terms[1] - terms[2])
        result: Reals = later * np.interp(later / earlier, ratios, tails, np.nan, np.nan)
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
