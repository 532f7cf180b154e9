"""The figures of an expansion."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flows.reports import view
from flows.reports.drawing import (
    against_sweep,
    intensity,
    legend,
    marked,
    momentum_axis,
    sheet,
    shown,
    style,
    unit,
)
from nlce.arrays import Reals


def draw_bands(axes: Axes, places: Reals, point: xr.Dataset, label: str, number: int) -> None:
    """The lighter band is all errors that are known, the darker one the statistical error."""
    errors = np.nan_to_num(point["omega_error"].values)
    look = marked(number) if len(places) <= 12 else style(number)
    order = np.argsort(places, kind="stable")
    for band, omega in enumerate(point["omega"].values.T):
        axes.plot(places[order], omega[order], label=None if band else label, **look)
        statistical = errors[-1, :, band]
        for error in (np.hypot(errors[:-1, :, band].sum(axis=0), statistical), statistical):
            edges = (omega - error)[order], (omega + error)[order]
            axes.fill_between(places[order], *edges, color=look["color"], alpha=0.15, linewidth=0)


def dispersion(result: xr.Dataset) -> Figure | None:
    if result["omega"].isnull().all():
        return None
    figure, (axes,) = sheet(result)
    places = momentum_axis(
        axes, view.campaign_of(result).model.geometry, result["k_over_pi"].values
    )
    order = np.argsort(places, kind="stable")
    for number, (label, point) in enumerate(shown(result)):
        draw_bands(axes, places, point, label, number)
        if "omega_exact" in point:
            exact = point["omega_exact"].values[order]
            axes.plot(places[order], exact, "k", linewidth=0.7, label=None if number else "exact")
    # A huge error must not flatten the curves.
    low, high = float(result["omega"].min()), float(result["omega"].max())
    margin, (bottom, top) = (high - low) / 2 or 1.0, axes.get_ylim()
    axes.set(ylabel="ω" + unit(result), ylim=(max(bottom, low - margin), min(top, high + margin)))
    legend(axes)
    return figure


def draw_convergence(axes: Axes, point: xr.Dataset, short: str, label: str, number: int) -> str:
    """The distance of each order from the closed form, or else from the last order; says which."""
    exact = f"{short}_exact" in point and bool(point[f"{short}_exact"].notnull().all())
    values = point[f"{short}_by_order"].values
    distance = np.abs(values - (point[f"{short}_exact"].values if exact else values[-1]))
    distance = distance.reshape(len(values), -1).max(axis=1)
    if (known := distance > 0).any():
        axes.semilogy(
            point["max_sites"].values[known], distance[known], label=label, **marked(number)
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("largest cluster (sites)")
    return "exact" if exact else "last order"


def convergence(result: xr.Dataset) -> Figure:
    titles = {"energy": "|e − {}|", "omega": "max over k of |ω − {}|"}
    shorts = ["energy", "omega"][: 1 + bool(result["omega"].notnull().any())]
    figure, panels = sheet(result, len(shorts))
    for axes, short in zip(panels, shorts, strict=True):
        for number, (label, point) in enumerate(shown(result)):
            reference = draw_convergence(axes, point, short, label, number)
            axes.set_ylabel(titles[short].format(reference) + unit(result))
    legend(panels[0])
    return figure


def structure_factor(result: xr.Dataset) -> Figure | None:
    known = np.flatnonzero(result["spectral_weight"].notnull().all(["k", "band"]))
    if not len(known) or len(np.unique(result["k_over_pi"], axis=0)) < 2:
        return None
    figure, (axes,) = sheet(result)
    point = result.isel(point=known[-1])
    places = momentum_axis(
        axes, view.campaign_of(result).model.geometry, result["k_over_pi"].values
    )
    intensity(
        axes,
        result,
        places,
        list(zip(point["omega"].values, point["spectral_weight"].values, strict=True)),
    )
    axes.set_title(view.labels(result)[known[-1]], fontsize=9)
    return figure


def sweep(result: xr.Dataset) -> Figure | None:
    names = view.swept(result)
    if not names or names[0] not in view.campaign_of(result).model.sweeps():
        return None
    figure, panels = sheet(result, 1 + bool(result["gap"].notnull().any()))
    against_sweep(
        panels[0],
        result,
        result["energy_per_site"].values,
        "energy per site" + unit(result),
        log=False,
    )
    for axes in panels[1:]:
        against_sweep(axes, result, result["gap"].values, "gap" + unit(result), log=False)
        couplings = [row[names[0]] for row in view.settings(result)]
        axes.plot(couplings, result["gap_extrapolated"].values, "kx", label="extrapolated")
        axes.axhline(0, color="0.6", linewidth=0.7)
        if "critical_coupling" in result:
            critical = float(result["critical_coupling"])
            axes.axvline(critical, color="0.4", linestyle=":", label=f"closes at {critical:.4g}")
        legend(axes)
    return figure


def deviation(result: xr.Dataset) -> Figure | None:
    """Each point against the "ed" point with its couplings, or else the closed form."""
    points = view.campaign_of(result).points
    exact = [
        n
        for n, point in enumerate(points)
        if point.solver.method == "ed" and point.options.transformation == "pcat"
    ]
    twins = {tuple(points[n].couplings.values()): n for n in exact}
    paired = bool(exact) and len(twins) < len(points)
    if not view.swept(result) or not (paired or "energy_exact" in result):
        return None
    titles = {"energy_per_site": "|e − {}|", "omega": "max over k of |ω − {}|"}
    names = [name for name in titles if result[name].notnull().any()]
    if not names:
        return None
    figure, panels = sheet(result, len(names))
    for axes, name in zip(panels, names, strict=True):
        values = result[name].values
        partners = [twins.get(tuple(point.couplings.values()), 0) for point in points]
        reference = values[partners] if paired else result[f"{name.partition('_')[0]}_exact"].values
        distance = np.abs(values - reference).reshape(len(points), -1).max(axis=1)
        distance[exact if paired else []] = np.nan
        against_sweep(
            axes, result, distance, titles[name].format("ed" if paired else "exact") + unit(result)
        )
    return figure


def noise(result: xr.Dataset) -> Figure | None:
    if result["omega"].notnull().any() and "shots" not in result:
        return None
    figure, (axes,) = sheet(result)
    sites, gain = result["max_sites"].values, result["noise_gain"].values
    axes.plot(sites, gain, label="equal noise on every cluster", **marked(0))
    axes.plot(sites, gain * np.sqrt(sites), label="noise ∝ √sites of the largest", **marked(1))
    axes.set(
        xlabel="largest cluster (sites)",
        ylabel="error of e / error of one cluster's energy",
        ylim=0,
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)
    return figure
