"""The warnings and notes about a Green's function, by code."""

from collections.abc import Sequence

import numpy as np

from nlce.arrays import Reals
from nlce.models.model import Model
from nlce.reduction.diagnosis import BETTER_CIRCUITS, GROSS_EXCITATION
from nlce.reduction.expansion import Expansion
from nlce.reduction.green.spectrum import MOST_MOVED, MOST_NEGATIVE, Spectrum, negative_share
from nlce.reduction.limit import Limit

# A sum rule is broken if it is missed by this part of its largest value.
_BROKEN = 0.05
# A band has not settled if its truncation error is over this part of its largest value.
_UNSETTLED = 0.1
# A gap closes if the least stiffness keeps falling, and the rest of that fall would leave less
# than this part of it.
_SOFT = 0.1
_DARK = 1e-12


def band_warnings(
    limit: Limit, expansion: Expansion, stiffnesses: Sequence[float]
) -> dict[str, str]:
    """The warnings about ω. `stiffnesses` are the least in the zone, at each milestone."""
    found, omega, gap = {}, limit.omega, float(limit.gap.value)
    wording, largest = expansion.model.reference.wording, np.nanmax(np.abs(omega.value), initial=0)
    if (lacking := np.isnan(omega.value).any(axis=1)).any():
        found["no-sharp-pole"] = (
            f"at {lacking.sum()} of {len(omega.value)} momenta, a band has no "
            "sharp pole, so omega has no number there. The weight lies in a continuum, or in poles "
            "that this order cannot part, as the spectrum shows; or no spin reaches the flavour"
        )
    if gap < -1e-6 * expansion.model.scale:
        found["negative-gap"] = (
            f"the gap is negative ({gap:.3g}): {wording.state} is not the ground state; "
            f"{wording.remedy}"
        )
    if not expansion.is_complete and _is_going_soft(stiffnesses):
        found["beyond-polarised-phase"] = (
            "the static susceptibility grows without bound with the clusters: the coupling is near "
            f"or beyond the end of {wording.phase}; {wording.remedy}. {wording.other_phase}"
        )
    if (worst := np.nanmax(omega.truncation, initial=0)) > _UNSETTLED * largest:
        found["orders-not-settled"] = (
            f"the orders do not settle: omega may still move by {worst:.2g}; raise "
            "expansion.max_sites, or weaken the couplings"
        )
    if (worst := np.nanmax(omega.solver, initial=0)) > GROSS_EXCITATION * largest:
        found["inaccurate-circuit"] = (
            f"the circuits miss omega by about {worst:.2g}; raise spectrum.support, or "
            f"{BETTER_CIRCUITS}"
        )
    return found


def _is_going_soft(stiffnesses: Sequence[float]) -> bool:
    """Whether the inverse susceptibility is negative, or falls as a geometric series to about 0."""
    if stiffnesses[-1] <= 0 or len(stiffnesses) < 3 or not np.isfinite(stiffnesses[-1]):
        return stiffnesses[-1] <= 0
    earlier, last = -np.diff(stiffnesses[-3:])
    ratio = min(last / earlier, 0.9) if earlier > 0 and last > 0 else 0.0
    return bool(last * ratio / (1 - ratio) > (1 - _SOFT) * stiffnesses[-1])


def sum_rule_misses(moments: Reals, correlations: Reals) -> Reals:
    """The most by which each moment misses its sum rule, as a part of its largest value."""
    sizes = np.maximum(np.abs(correlations).max(axis=-2), _DARK)
    result: Reals = np.abs(moments - correlations).max(axis=-2) / sizes
    return result


def spectrum_warnings(spectrum: Spectrum) -> dict[str, str]:
    """Warn of a width that is too fine, of negative weight, and of a broken sum rule."""
    found = {}
    if not spectrum.eta >= spectrum.finest_eta:
        finest = "none" if np.isnan(spectrum.finest_eta) else f"{spectrum.finest_eta:g} or more"
        found["eta-too-fine"] = (
            f"eta = {spectrum.eta:g} is finer than this order supports, which is {finest}: S may "
            f"move by over {MOST_MOVED:.0%} from order to order, and ripples in it may be none of "
            "the model's. Raise spectrum.eta or expansion.max_sites"
        )
    if (share := negative_share(spectrum.intensity.value, spectrum.frequencies)) > MOST_NEGATIVE:
        found["negative-weight"] = (
            f"{share:.1%} of the weight in S is negative, which no true spectrum has, and it is "
            "left as it is. Raise spectrum.eta or expansion.max_sites"
        )
    correlations = spectrum.correlations
    # The correlations converge more slowly than S, so their own error is allowed for.
    doubt = np.nan_to_num(correlations.truncation + 3 * correlations.statistical, nan=np.inf)
    nearest = np.clip(spectrum.moments, correlations.value - doubt, correlations.value + doubt)
    if (miss := sum_rule_misses(spectrum.moments, nearest).max()) > _BROKEN:
        found["sum-rule-broken"] = (
            f"a moment of S misses the ground state's correlations by {miss:.0%} beyond their "
            "error, so S has not converged; raise expansion.max_sites"
        )
    return found


def spectrum_notes(spectrum: Spectrum, limit: Limit, model: Model) -> list[str]:
    """Say if a little weight is negative, if the grid is too coarse, and if the bands are dark."""
    notes, step = [], np.diff(spectrum.frequencies).max()
    share = negative_share(spectrum.intensity.value, spectrum.frequencies)
    if 1e-6 < share <= MOST_NEGATIVE:
        notes.append(
            f"A share of {share:.1e} of the weight in S is negative, and is left as it is."
        )
    if step > 1.5 * spectrum.eta:
        notes.append(
            f"The frequencies lie up to {step:.3g} apart, more than the width {spectrum.eta:g}, so "
            "a sharp peak can fall between them."
        )
    if np.isfinite(limit.weight.value).any() and np.nanmax(limit.weight.value) < _DARK:
        note = "The bands have no weight in S at these momenta. "
        if len(model.lattice.across) and max(map(len, model.reference.groups)) > 1:
            notes.append(
                f"{note}The spins of a unit scatter in phase there, and cancel. For a momentum "
                "along the units, set output.k_across."
            )
        else:
            notes.append(f"{note}The dataset's `components` hold the spectra of all operators.")
    return notes
