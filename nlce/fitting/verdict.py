"""How far to trust a fit: its errors, the combinations that it leaves open, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Reals
from nlce.fitting.search import Minimum, Search

# A direction is not fixed if its error is over this part of the couplings in it.
_LOOSE = 0.25
# A coupling takes part in a direction if it has more than the first of these of its unit
# vector, and is named in it from the second on.
_TAKES_PART, _NAMED = 0.02, 0.1
# A fit has not settled if the last order moved a coupling by this part of its size.
_UNSETTLED = 0.1


@dataclass(frozen=True)
class Verdict:
    """The statistical `covariance` of the couplings, and their `systematic` errors.

    Each row of `unfixed` is a change of the couplings that the modes hardly feel. A coupling that
    they do not feel at all has NaN for its errors.
    """

    covariance: Reals
    systematic: Reals
    unfixed: Reals
    warnings: dict[str, str]


def chi2_of(search: Search, minimum: Minimum) -> float:
    """The sum of the squared residuals, each over its error if there are any."""
    misses = minimum.energies - search.modes.energy
    return float(np.sum((misses / (search.modes.error or 1.0)) ** 2))


def rms_of(search: Search, minimum: Minimum) -> float:
    return float(np.sqrt(np.mean((minimum.energies - search.modes.energy) ** 2)))


def verdict_on(
    search: Search, minima: Sequence[Minimum], solver_shifts: Reals, names: Sequence[str]
) -> Verdict:
    """Judge the last of the `minima`, which are those of rising orders.

    The systematic error is the shift from the order before, plus the way that the search has left.
    To it comes the shift that `solver_shifts` would cause, which are what better circuits would
    change in the modes.
    """
    last = minima[-1]
    weighted = last.slopes * search.widths / search.errors[:, None]
    felt, unfelt = search.directions(last.slopes)
    # This takes residuals to the change of the couplings that makes up for them.
    inverse = search.widths[:, None] * felt.T @ np.linalg.pinv(weighted @ felt.T)
    variance = search.variance(last.energies)
    is_lost = np.linalg.norm(unfelt, axis=0) > _TAKES_PART
    covariance = np.where(is_lost | is_lost[:, None], np.nan, variance * inverse @ inverse.T)
    shifts = np.full(len(names), np.nan)
    if len(minima) > 1:
        before, after = (each.couplings + each.rest for each in minima[-2:])
        shifts = np.abs(after - before) + np.abs(last.rest)
    systematic = shifts + np.abs(inverse @ (solver_shifts / search.errors))
    sizes = np.maximum(search.sizes, np.abs(last.couplings))
    weakest, errors, _ = np.linalg.svd(inverse / sizes[:, None], full_matrices=False)
    loose = weakest.T[np.sqrt(variance) * errors > _LOOSE]
    unfixed = np.vstack([_tidy(unfelt, search.widths), _tidy(loose, sizes)])
    warnings = _mode_warnings(search, last)
    if len(unfixed):
        listed = "; ".join(combination_text(row, names) for row in unfixed)
        warnings["unfixed-combination"] = (
            f"the data cannot fix {listed}. Take a coupling out "
            "of fit.free, or add modes along other directions"
        )
    if len(minima) < 2:
        warnings["fit-not-settled"] = (
            "only one order holds all bonds, so the systematic error is unknown; raise "
            "expansion.max_sites"
        )
    elif (moved := ~is_lost & (shifts > _UNSETTLED * sizes)).any():
        warnings["fit-not-settled"] = (
            f"the last order moved {', '.join(np.array(names)[moved])} by over {_UNSETTLED:.0%}, "
            "so the systematic error is no more than a guess; raise expansion.max_sites"
        )
    return Verdict(covariance, np.where(is_lost, np.nan, systematic), unfixed + 0.0, warnings)


def _tidy(directions: Reals, units: Reals) -> Reals:
    """Unit vectors as changes of the couplings, with 1 as the largest and no trifles."""
    rows = np.where(np.abs(directions) > _NAMED, directions, 0) * units
    result: Reals = rows / rows[range(len(rows)), np.abs(rows).round(4).argmax(axis=1)][:, None]
    return result


def combination_text(factors: Reals, names: Sequence[str]) -> str:
    """A sum of couplings, as in "J2 + 0.5·J3"."""
    terms = (
        f"{'-' if factor < 0 else '+'} {abs(factor):.2g}·{name}".replace(" 1·", " ")
        for factor, name in sorted(zip(factors, names, strict=True), key=lambda each: -abs(each[0]))
        if factor
    )
    return " ".join(terms).removeprefix("+ ")


def _mode_warnings(search: Search, last: Minimum) -> dict[str, str]:
    """Warn of a search that has not ended, of a poor fit, and of modes without a proper band."""
    found, count = {}, len(last.matched)
    if not last.has_converged:
        found["fit-not-converged"] = (
            "the search ended short of a minimum, as when the bands jump with the couplings; start "
            "again from these values, or lower expansion.max_sites"
        )
    freedom, chi2 = count - len(search.sizes), chi2_of(search, last)
    if search.modes.error and freedom and chi2 > freedom + 5 * np.sqrt(2 * freedom):
        worst = int(np.abs(search.residuals(last.energies)).argmax())
        found["poor-fit"] = (
            f"χ² is {chi2 / freedom:.3g} for each degree of freedom, and mode {worst + 1} is the "
            "furthest off. The model lacks something, the start led to a false minimum, or the "
            "data's errors are too small; the couplings' errors are then too small as well"
        )
    if (dark := np.flatnonzero(last.bands.is_dark)).size:
        found["mode-without-intensity"] = (
            f"{len(dark)} of {count} modes, first mode {dark[0] + 1}, lie where no band has "
            "intensity, and are matched to the nearest band; check their momenta"
        )
    if (broad := np.flatnonzero(~last.bands.is_sharp[range(count), last.matched])).size:
        found["mode-in-continuum"] = (
            f"{len(broad)} of {count} modes, first mode {broad[0] + 1}, are matched to a pole that "
            "is not sharp, and whose energy is thus uncertain"
        )
    return found
