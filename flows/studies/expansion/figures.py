"""The figures of an expansion."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import (
    against_sweep,
    legend,
    marked,
    name_the_point,
    sheet,
    shown,
    style,
)
from flows.reports.momenta import (
    OMEGA,
    WIDEST_STEP,
    intensity,
    momentum_axis,
    places_along,
)
from flows.reports.result import Result
from flows.reports.summary import error_parts
from flows.reports.typesetting import (
    in_units,
)
from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice
from nlce.reduction.diagnosis import DARK

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The distances of the energy per site, and of the dispersion, from a reference.
_DISTANCES = {
    "energy": r"$|e - e_\mathrm{{{}}}|$",
    "omega": r"$\mathrm{{max}}_k\,|\omega - \omega_\mathrm{{{}}}|$",
}
_SITES_LABEL = "sites of the largest cluster, $N$"
_SMOOTH_COLUMNS = 600


def draw_bands(
    axes: Axes, lattice: Lattice, path: Reals, point: xr.Dataset, label: str, number: int
) -> None:
    """Draw one point's bands along its own momenta, shaded by their errors.

    The lighter shade is all errors that are known, and the darker one that of measuring.
    """
    places = places_along(lattice, point["k_over_pi"].values)
    systematic, statistical = error_parts(point["omega_error"].fillna(0))
    look = marked(number) if len(places) <= 12 else style(number)
    order = np.argsort(places, kind="stable")
    for band, omega in enumerate(point["omega"].values.T):
        axes.plot(places[order], omega[order], label=None if band else label, **look)
        for error in (np.hypot(systematic, statistical)[:, band], statistical[:, band]):
            edges = (omega - error)[order], (omega + error)[order]
            axes.fill_between(places[order], *edges, color=look["color"], alpha=0.15, linewidth=0)


def dispersion(result: Result) -> Figure | None:
    """ω(k) at the last order, beside the closed form if the model has one."""
    dataset = result.dataset
    if dataset["omega"].isnull().all():
        return None
    figure, (axes,) = sheet(result)
    places = momentum_axis(axes, result.lattice, dataset["k_over_pi"].values)
    order = np.argsort(places, kind="stable")
    for number, (label, point) in enumerate(shown(result)):
        draw_bands(axes, result.lattice, dataset["k_over_pi"].values, point, label, number)
        if "omega_exact" in point:
            exact = point["omega_exact"].values[order]
            axes.plot(
                places[order], exact, "k", linewidth=0.7, label=None if number else "closed form"
            )
    # A huge error must not flatten the curves.
    low, high = float(dataset["omega"].min()), float(dataset["omega"].max())
    margin, (bottom, top) = (high - low) / 2 or 1.0, axes.get_ylim()
    axes.set(
        ylabel=in_units(result, OMEGA), ylim=(max(bottom, low - margin), min(top, high + margin))
    )
    legend(axes)
    return figure


def _draw_convergence(axes: Axes, point: xr.Dataset, short: str, label: str, number: int) -> str:
    """Draw each order's distance from the closed form, or else from the last, and say which."""
    exact = f"{short}_exact" in point and bool(point[f"{short}_exact"].notnull().all())
    values = point[f"{short}_by_order"].values
    distance = np.abs(values - (point[f"{short}_exact"].values if exact else values[-1]))
    distance = np.fmax.reduce(distance.reshape(len(values), -1), axis=1)
    if (known := distance > 0).any():
        axes.semilogy(
            point["max_sites"].values[known], distance[known], label=label, **marked(number)
        )
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel(_SITES_LABEL)
    return "exact" if exact else "last"


def convergence(result: Result) -> Figure:
    """How the energy and the dispersion settle as the clusters grow."""
    dataset = result.dataset
    shorts = ["energy", "omega"][: 1 + bool(dataset["omega"].notnull().any())]
    figure, panels = sheet(result, len(shorts))
    for axes, short in zip(panels, shorts, strict=True):
        for number, (label, point) in enumerate(shown(result)):
            reference = _draw_convergence(axes, point, short, label, number)
            axes.set_ylabel(in_units(result, _DISTANCES[short].format(reference)))
    legend(panels[0])
    return figure


def _smoothed(places: Reals, omega: Reals, weight: Reals) -> tuple[Reals, Reals, Reals]:
    """The places, energies and weights, filled in wherever the momenta lie close together.

    `omega` and `weight` are [k, band]. The poles are interpolated, and not the image, so that a
    steep band stays one sharp line. The interpolation is monotonic, so no weight turns negative.
    """
    from scipy.interpolate import PchipInterpolator

    places, order = np.unique(places, return_index=True)
    between = np.linspace(places[0], places[-1], _SMOOTH_COLUMNS)[1:-1]
    steps = np.diff(places)[np.searchsorted(places, between) - 1]
    fine = np.union1d(places, between[steps <= WIDEST_STEP * np.ptp(places) * (1 + 1e-9)])
    energies, weights = (
        PchipInterpolator(places, values[order])(fine) for values in (omega, weight)
    )
    return fine, energies, weights


def structure_factor(result: Result) -> Figure | None:
    """The one-particle part of S(k, ω), at the last point that has spectral weights."""
    dataset = result.dataset
    is_known = dataset["spectral_weight"].notnull() & dataset["omega"].notnull()
    # Where a sweep changes the reference, some points have fewer bands than the dataset.
    bands = is_known.all("k")
    known = np.flatnonzero((bands & (dataset["spectral_weight"] > DARK).any("k")).any("band"))
    if "intensity" in dataset or not len(known) or len(np.unique(dataset["k_over_pi"], axis=0)) < 2:
        return None
    figure, (axes,) = sheet(result)
    point = result.points[known[-1]].isel(band=bands.values[known[-1]])
    places = momentum_axis(axes, result.lattice, dataset["k_over_pi"].values)
    places, omega, weight = _smoothed(
        places, point["omega"].values, point["spectral_weight"].values
    )
    intensity(axes, result, places, list(zip(omega, weight, strict=True)))
    name_the_point(axes, result, known[-1])
    return figure


def sweep(result: Result) -> Figure | None:
    """The energy and the gap against a swept coupling, and where the extrapolated gap closes."""
    dataset = result.dataset
    names = result.swept
    if not names or names[0] not in result.campaign.model.sweeps():
        return None
    figure, panels = sheet(result, 1 + bool(dataset["gap"].notnull().any()))
    against_sweep(
        panels[0],
        result,
        dataset["energy_per_site"].values,
        in_units(result, "energy per site $e$"),
        log=False,
    )
    for axes in panels[1:]:
        against_sweep(
            axes, result, dataset["gap"].values, in_units(result, r"gap $\Delta$"), log=False
        )
        couplings = [row[names[0]] for row in result.settings]
        if dataset["gap_extrapolated"].notnull().any():
            axes.plot(couplings, dataset["gap_extrapolated"].values, "kx", label="extrapolated")
        axes.axhline(0, color="0.6", linewidth=0.7)
        if "critical_coupling" in dataset:
            critical = float(dataset["critical_coupling"])
            axes.axvline(critical, color="0.4", linestyle=":", label=f"closes at {critical:.4g}")
        legend(axes)
    return figure


def deviation(result: Result) -> Figure | None:
    """Each point's distance from the exact point with its couplings, or from the closed form."""
    dataset = result.dataset
    points = result.campaign.points
    exact = [
        n
        for n, point in enumerate(points)
        if point.solver.method == "ed" and point.options.transformation == "pcat"
    ]
    twins = {tuple(points[n].couplings.values()): n for n in exact}
    paired = bool(exact) and len(twins) < len(points)
    if not result.swept or not (paired or "energy_exact" in dataset):
        return None
    shorts = {"energy_per_site": "energy", "omega": "omega"}
    names = [name for name in shorts if dataset[name].notnull().any()]
    if not names:
        return None
    figure, panels = sheet(result, len(names))
    for axes, name in zip(panels, names, strict=True):
        values = dataset[name].values
        partners = [twins.get(tuple(point.couplings.values()), 0) for point in points]
        reference = values[partners] if paired else dataset[f"{shorts[name]}_exact"].values
        distance = np.abs(values - reference).reshape(len(points), -1).max(axis=1)
        distance[exact if paired else []] = np.nan
        against_sweep(
            axes, result, distance, in_units(result, _DISTANCES[shorts[name]].format("exact"))
        )
    return figure


def noise(result: Result) -> Figure | None:
    """How much each order amplifies the noise of single clusters, for energies and devices."""
    dataset = result.dataset
    if dataset["omega"].notnull().any() and "shots" not in dataset:
        return None
    figure, (axes,) = sheet(result)
    sites, gain = dataset["max_sites"].values, dataset["noise_gain"].values
    axes.plot(sites, gain, label="equal noise on every cluster", **marked(0))
    axes.plot(sites, gain * np.sqrt(sites), label=r"noise $\propto\sqrt{N}$", **marked(1))
    axes.set(
        xlabel=_SITES_LABEL,
        ylabel=r"noise gain $\sigma_e\,/\,\sigma_\mathrm{cluster}$",
        ylim=0,
    )
    axes.locator_params(axis="x", integer=True)
    legend(axes)
    return figure
