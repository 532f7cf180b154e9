"""The spectrum S(k, ω) = -Im G(k, ω + iη)/π, its finest width, and its sum rules."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.models.model import Model
from nlce.poles import Poles
from nlce.reduction.convergence import Milestones
from nlce.reduction.expansion import Expansion
from nlce.reduction.green.sums import GreenSums
from nlce.reduction.limit import Quantity
from nlce.reduction.truncation import WEIGHT
from nlce.reduction.versions import Versions
from nlce.subspace import Solution

# An order supports a width if its last step moved less than the first of these parts of the
# weight, and less than the second is negative.
MOST_MOVED, MOST_NEGATIVE = 0.06, 0.005
# The widths that are tried are these digits times a power of ten.
_ROUND = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
# They lie between these parts of the range of frequencies.
_FINEST, _COARSEST = 1 / 200, 1 / 5
# The default range holds this part of the weight.
_HELD = 0.995
MOST_FREQUENCIES = 601
JUDGED_MOMENTA, _NODES = 12, 48


class Width(NamedTuple):
    """The `finest` half-width η that an order supports, which is NaN if none does or if one order
    cannot tell, and the one to use `by_default`. Nearly all weight lies below the frequency `top`.
    """

    finest: float
    by_default: float
    top: float


def frequency_grid(highest: float, width: float) -> Reals:
    """Frequencies from 0 to about the highest, which resolve this width if they can."""
    stop = float(f"{highest:.2g}")
    count = np.clip(50 * np.ceil(3 * stop / width / 50), 200, MOST_FREQUENCIES - 1)
    return np.linspace(0, stop, int(count) + 1)


@dataclass(frozen=True)
class Spectrum:
    """The `intensity` S[k, ω] of the probed operators, with the half-width `eta`.

    `components` is the Hermitian S[k, ω, a, b] between the spin's components in the user's frame.
    `moments` holds ∫S·dω and ∫ω·S·dω at zero width, as [k, moment], and `correlations` what the
    ground state's correlations say they must be. Both are means over k and -k.
    """

    frequencies: Reals
    eta: float
    finest_eta: float
    intensity: Quantity
    components: Array
    moments: Reals
    correlations: Quantity


def probed(model: Model, components: Array) -> Array:
    """The sum over the probed operators, of matrices between X, Y and Z in the last axes."""
    probes = np.array(model.probes)
    result: Array = np.tensordot(components, probes.T @ probes, 2)
    return result


def spectral(green: Array) -> Array:
    """The Hermitian matrices (G† - G)/2πi, whose diagonal is -Im G/π."""
    result: Array = (green.conj().swapaxes(-1, -2) - green) / (2j * np.pi)
    return result


def in_users_frame(model: Model, components: Array) -> Array:
    """Matrices between X, Y and Z, as those between the user's spin operators or Pauli matrices."""
    axes = np.array(model.axes) * np.linalg.norm(model.probes[0])
    result: Array = axes.T @ components @ axes
    return result


def site_factors(model: Model, k_over_pi: Reals) -> Array:
    """The `factors` of `GreenSums.components` that give X, Y and Z, at the model's `k_across`."""
    factors = model.phases_across()[:, None, None] * np.eye(3)
    return np.broadcast_to(factors, (len(k_over_pi), *factors.shape))


def negative_share(intensity: Reals, frequencies: Reals) -> float:
    """The part of all weight at positive frequencies that is negative."""
    above = intensity[..., frequencies > 0]
    return float(-above[above < 0].sum() / (np.abs(above).sum() + 1e-12 * above.size + 1e-300))


def top_frequency(sums: GreenSums) -> float:
    """The frequency below which the largest cluster has nearly all of its weight."""
    terms = [channel.terms(sums.largest) for channel in sums.channels]
    places = np.abs(np.concatenate([places[signs > 0] for places, signs, _ in terms]))
    weights = np.concatenate(
        [(np.abs(rows[signs > 0]) ** 2).sum(axis=1) for _, signs, rows in terms]
    )
    top = np.quantile(places, _HELD, weights=weights, method="inverted_cdf")
    return 1.1 * float(top) or sums.model.scale


def supported_width(expansion: Expansion, solutions: Mapping[Cluster, Solution]) -> Width:
    """Find the finest width by bisection, on fixed momenta and from the last two milestones."""
    poles = {cluster: each.response.poles for cluster, each in solutions.items() if each.response}
    orders = [
        order
        for order in Milestones(expansion).orders[:-3:-1]
        if all(cluster in poles for cluster in expansion.scheme.embeddings(order))
    ]
    sums = GreenSums(expansion, [(order, poles) for order in orders[: 2 - expansion.is_complete]])
    top, k = top_frequency(sums), expansion.lattice.path_points(JUDGED_MOMENTA)
    powers = np.floor(np.log10(top)) + np.arange(-3, 1)
    widths = [float(f"{digits}e{power:.0f}") for power in powers for digits in _ROUND]
    widths = [eta for eta in widths if _FINEST * top <= eta <= _COARSEST * top]
    if len(orders) < 2 and not expansion.is_complete:
        return Width(np.nan, widths[-3], top)

    @cache
    def is_supported(eta: float) -> bool:
        frequencies = np.arange(eta / 2, top + 3 * eta, eta)
        green = sums.components(k, frequencies + 1j * eta, site_factors(sums.model, k))
        last, *earlier = probed(sums.model, spectral(green)).real
        total = np.abs(last).sum() + 1e-12 * last.size / top
        moved = max((np.abs(last - each).sum() / total for each in earlier), default=0.0)
        # The worst momentum counts, so that no choice of momenta has more negative weight.
        negative = -np.minimum(last, 0).sum(axis=1).min() * len(k) / total
        return bool(moved < MOST_MOVED and negative < MOST_NEGATIVE)

    first = bisect.bisect_left(widths, True, key=is_supported)
    return (
        Width(widths[first], widths[first], top)
        if first < len(widths)
        else Width(np.nan, widths[-1], top)
    )


def spectrum_of(
    versions: Versions[Poles], k_over_pi: Reals, width: Width, eta: float, frequencies: Reals
) -> Spectrum:
    """The spectrum of the last order, with its errors and its sum rules."""
    sums, model = GreenSums(versions.expansion, versions.summands), versions.expansion.model
    factors = site_factors(model, k_over_pi)
    components = spectral(sums.components(k_over_pi, frequencies + 1j * eta, factors))
    intensity = versions.quantity(probed(model, components).real, WEIGHT)
    last = GreenSums(sums.expansion, [sums.summands[versions.value]])
    return Spectrum(
        frequencies,
        eta,
        width.finest,
        intensity,
        in_users_frame(model, components[versions.value]),
        frequency_moments(last, k_over_pi, np.array(model.probes) @ factors, width.top)[0],
        versions.quantity(probed(model, sums.correlations(k_over_pi, factors)).real, WEIGHT),
    )


def frequency_moments(sums: GreenSums, k_over_pi: Reals, factors: Array, top: float) -> Reals:
    """The zeroth and first moments of S as [sum, k, moment], from G on the imaginary axis.

    A term w/(z - e) has the real part -w·e/(ν² + e²) at z = iν. Its integral over ν > 0 is -π·w/2
    for e > 0, and it falls as -w·e/ν². The terms of negative e are those of -k.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # With ν = scale·tan²(angle), the nodes reach from far below the gap to far above the spectrum.
    angles, scale, far = np.pi / 4 * (nodes + 1), top / 3, 300 * top
    heights = scale * np.tan(angles) ** 2
    steps = np.pi / 4 * weights * 2 * heights / (np.sin(angles) * np.cos(angles))
    is_near = heights < far  # beyond that, G is too small to be inverted with any precision
    z = 1j * np.append(heights[is_near], far)
    green = sums.components(k_over_pi, z, factors, traced=True).real
    first = -(far**2) * green[..., -1] / 2
    tail = 2 * first * np.sum(steps[~is_near] / heights[~is_near] ** 2)
    return np.stack([(tail - green[..., :-1] @ steps[is_near]) / np.pi, first], axis=-1)
