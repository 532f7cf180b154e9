"""One coupling point from its Green's function: the bands, the spectrum, and their warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.reduction.expansion import Expansion
from nlce.reduction.green import diagnosis
from nlce.reduction.green.bands import FIT_ROUNDING, BandFinder, Bands
from nlce.reduction.green.spectrum import (
    JUDGED_MOMENTA,
    Spectrum,
    frequency_grid,
    probed,
    site_factors,
    spectrum_of,
    supported_width,
)
from nlce.reduction.green.sums import GreenSums
from nlce.reduction.limit import Limit, Quantity, add_range_errors
from nlce.reduction.truncation import POLE
from nlce.reduction.versions import Solutions, Versions, poles_of
from nlce.subspace import Solution

_NEAR_THE_GAP = np.array([-0.05, -0.02, 0.02, 0.05])


@dataclass(frozen=True)
class GreenLimit:
    """What a Green's function gives beside a `Limit`: the spectrum, and the bands' Sz."""

    spectrum: Spectrum
    sz: Reals
    gap_sz: float


def add_green(
    limit: Limit,
    expansion: Expansion,
    k_over_pi: Reals,
    solutions: Solutions,
    eta: float | None,
    frequencies: Sequence[float] | None,
) -> GreenLimit:
    """Fill in the bands of a limit that has only its ground state so far, and give the spectrum.

    `solutions` are the simulated ones and any measured ones, with all clusters of the last order.
    """
    versions = Versions(expansion, solutions, poles_of, with_all_orders=True)
    finder, model = BandFinder(GreenSums(expansion, versions.summands)), expansion.model
    judged = expansion.lattice.path_points(JUDGED_MOMENTA)
    lowest = finder.gap_momentum(versions.value, judged)
    around = lowest + np.kron(_NEAR_THE_GAP[:, None], np.eye(lowest.shape[1]))
    k = np.vstack([k_over_pi, judged, around, lowest])
    asked, fixed = slice(len(k_over_pi)), slice(len(k_over_pi), len(k_over_pi) + len(judged))
    factors = site_factors(model, k)
    of_each = [finder.bands(number, k, factors) for number in range(len(versions.summands))]
    bands = Bands(*map(np.array, zip(*of_each, strict=True)))
    # A small cluster can make a continuum look like one level, but hardly two orders in a row.
    is_sharp = np.logical_and.reduce(bands.is_sharp[[versions.value, *versions.previous]])
    # If the band runs into a continuum beside its lowest pole, the true gap may lie in there.
    is_sharp[-1] &= is_sharp[-1 - len(around) :].all(axis=0)
    weights = probed(model, bands.components).real
    is_judged = is_sharp[fixed] & np.isfinite(bands.omega[versions.milestones, fixed]).all(axis=0)

    def quantity(
        values: Array, where: tuple[slice | int, slice | int], *, is_weight: bool = False
    ) -> Quantity:
        found = versions.quantity(
            values[:, *where],
            POLE,
            lambda number: values[number, fixed][is_judged],
            FIT_ROUNDING * (1 if is_weight else finder.cost),
        )
        was_sharp = bands.is_sharp[[number or 0 for number in versions.orders]][:, *where]
        found.orders[~was_sharp] = np.nan
        return Quantity(*(np.where(is_sharp[where], part, np.nan) for part in vars(found).values()))

    limit.omega = quantity(bands.omega, (asked, slice(None)))
    limit.weight = quantity(weights, (asked, slice(None)), is_weight=True)
    limit.gap = quantity(bands.omega, (-1, 0))
    # The energy has its range error already, but that is found better now that the gap is known.
    limit.energy.extrapolated_error -= limit.energy.range
    add_range_errors(limit, model)

    width = supported_width(expansion, solutions[0])
    eta = eta or width.by_default
    grid = (
        frequency_grid(width.top + 3 * eta, eta) if frequencies is None else np.array(frequencies)
    )
    spectrum = spectrum_of(Versions(expansion, solutions, poles_of), k_over_pi, width, eta, grid)
    # A small shift of the levels moves S by its slope.
    shift = np.nanmax(limit.omega.range, initial=0) if model.neglected else 0.0
    slopes = np.abs(np.gradient(spectrum.intensity.value, grid, axis=1))
    spectrum.intensity.range[...] = (
        np.nan if "range-error-unknown" in limit.warnings else shift * slopes
    )

    grid_k = expansion.lattice.zone_grid()
    stiffnesses = [
        finder.stiffness(number, grid_k).min() for number in versions.milestones or [versions.value]
    ]
    limit.warnings |= diagnosis.band_warnings(limit, expansion, stiffnesses)
    limit.warnings |= diagnosis.spectrum_warnings(spectrum)
    limit.notes += diagnosis.spectrum_notes(spectrum, limit, model)
    sz = np.where(is_sharp, bands.sz[versions.value], np.nan)
    return GreenLimit(spectrum, sz[asked], float(sz[-1, 0]))


def solver_error_in_omega(
    expansion: Expansion, solutions: Mapping[Cluster, Solution]
) -> tuple[float, dict[Cluster, float]]:
    """The solver's error in the sharp bands, and each circuit's part in it.

    It is shared out by the net weights, and by how far each cluster's G lies from its check.
    """
    versions, k = (
        Versions(expansion, (solutions, {}), poles_of),
        expansion.lattice.path_points(JUDGED_MOMENTA),
    )
    sums = GreenSums(expansion, [versions.summands[number] for number in versions.compared])
    finder = BandFinder(sums)
    ours, better = (finder.bands(number, k, site_factors(sums.model, k)) for number in (0, 1))
    changes = np.abs(ours.omega - better.omega)[better.is_sharp]
    z, distances = finder.cost * (np.array([0.5, 1.0, 1.5]) + 0.3j), {}
    for cluster, laid in expansion.last_embeddings.items():
        response = solutions[cluster].response
        if response and response.check and not solutions[cluster].is_exact:
            steps = (
                each.green(response.poles, z) - each.green(response.check, z)
                for each in sums.channels
            )
            weight = np.linalg.norm([where.weight for where in laid])
            distances[cluster] = float(weight * sum(map(np.linalg.norm, steps)))
    # This bounds the error of `Versions.quantity`, and with a margin the momenta in between.
    total = 1.5 * float(np.nanmax(changes, initial=0)) if distances else 0.0
    return total, {
        cluster: total * part / (sum(distances.values()) or 1)
        for cluster, part in distances.items()
    }
