"""The warnings of an expansion, by code. Each names its cause and what to change."""

from collections.abc import Mapping

import numpy as np

from nlce.models.reference import Wording
from nlce.reduction.convergence import Convergence
from nlce.reduction.expansion import Expansion
from nlce.reduction.sums import Sum
from nlce.reduction.truncation import rms
from nlce.subspace import LEAST_PURITY

# The least ratio of the overlap's singular values at which H_eff keeps its precision.
LEAST_CONDITIONING = 0.02
# A ground energy or an excitation is grossly off beyond these parts of its true magnitude.
GROSS_ENERGY = 0.01
GROSS_EXCITATION = 0.05
BETTER_CIRCUITS = "deepen the circuits, or let solver.tolerance do it"
# The orders have not settled if the last step moved ω by the first of these parts of its largest
# value, or by the second and more than the step before.
_LARGE_STEP = 0.1
_GROWING_STEP = 0.01
# An ordered moment that keeps falling may vanish if its error is over this part of it.
_MELTING = 0.06
# A spectral weight below this is nothing but rounding.
DARK = 1e-16


def isolation_warning(purities: Mapping[str, float | None], wording: Wording) -> dict[str, str]:
    """Warn if a level is not mostly one particle. `purities` holds each cluster's, by name."""
    known = ((purity, name) for name, purity in purities.items() if purity is not None)
    least, name = min(known, default=(1.0, ""))
    if least >= LEAST_PURITY:
        return {}
    return {
        "band-not-isolated": (
            f"the band meets other states: on cluster {name} a level is only {least:.0%} "
            f"one-particle. To part them, {wording.remedy}; "
            'expansion.transformation = "green" needs no isolated band'
        )
    }


def circuit_warning(trained: Sum, refined: Sum, expansion: Expansion) -> dict[str, str]:
    """Warn if refining the circuits' states changes the last order grossly."""
    findings = []
    if (shift := abs(trained.energy - refined.energy)) > GROSS_ENERGY * abs(refined.energy):
        findings.append(f"the energy per site by about {shift:.2g}")
    if trained.has_band:
        ours, better = (total.omega(expansion.lattice.zone_grid()) for total in (trained, refined))
        if (shift := np.abs(ours - better).max()) > GROSS_EXCITATION * np.abs(better).max():
            findings.append(f"omega by about {shift:.2g}")
    if not findings:
        return {}
    return {"inaccurate-circuit": f"the circuits miss {' and '.join(findings)}; {BETTER_CIRCUITS}"}


def band_warnings(
    expansion: Expansion, orders: Convergence, reported: Sum, refined: Sum
) -> dict[str, str]:
    """The warnings about ω. The `refined` last order tells the model's faults from the solver's.

    They are of a negative gap, a gap that closes or an order that melts, an overlap that is nearly
    singular, and orders that do not settle. An expansion that is already exact can only have the
    first.
    """
    found, rounding = {}, 10 * expansion.rounding * np.abs(refined.hopping.amplitudes).max()
    wording = expansion.model.reference.wording
    if reported.gap < -rounding:
        cause = f"{wording.state} is not the ground state; {wording.remedy}, or use [tangent]"
        if refined.gap >= -rounding:
            cause = f"the circuits or the shots are to blame; {BETTER_CIRCUITS}, or add shots"
        found["negative-gap"] = f"the gap is negative ({reported.gap:.3g}): {cause}"
    if expansion.is_complete:
        return found
    if len(orders.sums) > 1 and _is_gap_closing(expansion, orders):
        found["beyond-polarised-phase"] = (
            "the gap closes with growing clusters: the coupling is near or beyond the end of "
            f"{wording.phase}; {wording.remedy}. {wording.other_phase}"
        )
    elif not expansion.model.reference.warnings and _is_order_melting(expansion, orders):
        found["beyond-polarised-phase"] = (
            "the ordered moment keeps falling with growing clusters, and may be held up only by "
            "the mean field at their edges: the coupling is near or beyond the end of "
            f"{wording.phase}; {wording.remedy}, or leave out reference.ordered"
        )
    if (worst := min(part.conditioning for _, part in reported.terms)) < LEAST_CONDITIONING:
        found["ill-conditioned-overlap"] = (
            f"the overlap with the bare particles is nearly singular ({worst:.1e}), so omega has "
            f"lost precision; {wording.remedy}"
        )
    if len(orders.sums) > 2:
        earlier, last = np.diff(orders.zone[-3:], axis=0)
        change = np.abs(last).max() / np.abs(orders.zone[-1]).max()
        if change > _LARGE_STEP or (change > _GROWING_STEP and rms(last) > rms(earlier)):
            found["orders-not-settled"] = (
                f"the orders do not settle: the last step moved omega by {np.abs(last).max():.2g}; "
                "raise expansion.max_sites, or weaken the couplings"
            )
    return found


def dark_band_notes(total: Sum) -> list[str]:
    """Say if no band has any spectral weight, as for dimers that stand across the lattice."""
    lattice = total.model.lattice
    if not total.has_weights or total.spectral_weight(lattice.zone_grid()[::7]).max() > DARK:
        return []
    if len(total.model.probes) == 1:
        return [
            "The bands have no spectral weight, because that of Pauli terms is the weight of X, "
            "which makes none of these particles. A model that is given by model.exchange has the "
            "weight of all three components of the spin."
        ]
    return [
        "The bands have no spectral weight at these momenta, where the spins of a unit scatter in "
        "phase and cancel. For a momentum along the units, set output.k_across; where sites "
        "have no component in that direction yet, give model.lattice one."
    ]


def _is_order_melting(expansion: Expansion, orders: Convergence) -> bool:
    """Whether the order parameter falls at each milestone, and is still far from settled.

    Mean-field theory orders too early. Between its transition and the true one, the fields at the
    clusters' edges keep a gap and a moment, which fade only slowly with the clusters' size.
    """
    model, sums = expansion.model, orders.raw_sums
    order = model.reference.order_parameter @ np.array(model.axes)
    if len(sums) < 3 or not order.any() or not all(total.has_moments for total in sums):
        return False
    series = np.array([np.sum(order * total.moments) for total in sums])
    error = np.linalg.norm(order, axis=1) @ orders.moments().truncation[:, 0]
    return bool((np.diff(series) < 0).all() and error > _MELTING * series[-1])


def _is_gap_closing(expansion: Expansion, orders: Convergence) -> bool:
    """Whether the gap would vanish in larger clusters, by any of four signs.

    The gap is negative. Or it extrapolates to less than a quarter of itself. Or the second estimate
    of ω² is negative, and no extrapolation keeps half of the gap. Or a cluster's lowest excitation
    costs less than 1% of a bare particle.
    """
    top = orders.sums[-1]
    limit = top.gap + orders.gap().tail
    is_square_negative = top.omega_squared(top.gap_momentum).min() < 0
    # In an ordered phase, a cluster's lowest level all but meets its ground state.
    lowest_level = min(np.linalg.eigvalsh(part.matrix)[0] for _, part in top.terms)
    return bool(
        top.gap < 0
        or limit < top.gap / 4
        or (is_square_negative and not limit > top.gap / 2)
        or lowest_level < 0.01 * min(expansion.model.reference.level_spacings)
    )
