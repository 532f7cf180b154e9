"""The figures of single clusters and rings, and several results on one pair of axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flows.reports import view
from flows.reports.drawing import (
    against_sweep,
    dots,
    intensity,
    legend,
    marked,
    momentum_axis,
    places_on,
    sheet,
    shown,
    style,
    unit,
)
from flows.reports.expansion_figures import draw_bands
from nlce.arrays import Reals
from nlce.errors import InputError


def cluster_deviation(result: xr.Dataset) -> Figure | None:
    if not view.swept(result):
        return None
    relative = (result["energy_deviation"] / abs(result["ground_energy_exact"])).values
    figure, panels = sheet(result, 1 + bool(result["matrix_deviation"].notnull().any()))
    against_sweep(panels[0], result, relative, "relative error of the ground energy")
    for axes in panels[1:]:
        against_sweep(
            axes, result, result["matrix_deviation"].values, "‖H_eff − exact‖" + unit(result)
        )
    return figure


def cluster_spectrum(result: xr.Dataset) -> Figure:
    placed = "spectrum" in result
    figure, panels = sheet(result, 1 + placed)
    for number, (label, point) in enumerate(shown(result)):
        look = dots(number)
        found, exact = (
            np.append(0, point[name].values) for name in ("excitations", "excitations_exact")
        )
        panels[0].plot(
            found + float(point["ground_energy"] - point["ground_energy_exact"]),
            label=label,
            **look,
        )
        panels[0].plot(exact, "k_", markersize=12, label=None if number else "exact")
        if placed:
            energies = (point["spectrum"] - point["ground_energy_exact"]).values
            panels[1].semilogy(energies, np.maximum(point["spectrum_weight"].values, 1e-10), **look)
            panels[1].set(
                xlabel="exact level E − E0" + unit(result),
                ylabel="its weight in the trained subspace",
            )
    panels[0].set(xlabel="level", ylabel="E − exact E0" + unit(result))
    legend(panels[0])
    return figure


def wannier_band(result: xr.Dataset) -> Figure:
    figure, (axes,) = sheet(result)
    k = 1 - (1 - result["k_over_pi"].values[:, 0]) % 2
    order = np.argsort(k)
    for number, (label, point) in enumerate(shown(result)):
        error = (
            point["omega_error"].sel(error="statistical").values[:, 0]
            if "omega_error" in point
            else None
        )
        axes.errorbar(
            k,
            point["omega"].values[:, 0],
            error,
            label=label,
            **dots(number),
        )
        if "omega_exact" in point:
            axes.plot(
                k[order],
                point["omega_exact"].values[order],
                "k+:",
                linewidth=0.7,
                label=None if number else "exact",
            )
    axes.set(xlabel="k·a / π", ylabel="ω" + unit(result))
    legend(axes)
    return figure


def wannier_state(result: xr.Dataset) -> Figure | None:
    if "magnetisation" not in result:
        return None
    figure, (profile, phases) = sheet(result, 2)
    for number, (label, point) in enumerate(shown(result)):
        profile.plot(
            point["magnetisation"].values,
            label=f"{label}: Z = {float(point['weight']):.3f}",
            **marked(number),
        )
        phases.plot(
            point["phase_spread"].values,
            point["restart_weight"].values,
            **dots(number),
        )
        phases.axhline(
            float(point["weight_exact"]) if "weight_exact" in point else np.nan,
            linewidth=0.7,
            **style(number),
        )
    soliton = view.campaign_of(result).points[0].options.excitation == "soliton"
    profile.set(xlabel="site", ylabel="⟨X⟩" if soliton else "⟨Z⟩")
    phases.set(xlabel="spread of the phases (rad)", ylabel="weight Z (lines: exact maximum)")
    legend(profile)
    return figure


def wannier_sweep(result: xr.Dataset) -> Figure | None:
    names = view.swept(result)
    if not names or "weight" not in result or "omega_exact" not in result:
        return None
    figure, (left, right) = sheet(result, 2)
    distance = abs(result["omega"] - result["omega_exact"]).max(["k", "band"]).values
    against_sweep(right, result, distance, "max over k of |ω − exact|" + unit(result))
    if len(names) > 1 or names[0] == "layers":
        mean = abs((result["omega"] - result["omega_exact"]).mean(["k", "band"])).values
        against_sweep(left, result, mean, "error of the mean band energy" + unit(result))
        return figure
    across = [row[names[0]] for row in view.settings(result)]
    titles = {"mean_omega": "mean ω", "gap": "gap", "fourier_coefficient": "Fourier coefficient W"}
    for number, name in enumerate(name for name in titles if name in result):
        left.plot(across, result[name].values, label=titles[name], **marked(number))
    left.set(xlabel=names[0], ylabel="energy" + unit(result))
    legend(left)
    return figure


def _path(result: xr.Dataset) -> Reals:
    return view.campaign_of(result).model.geometry.path_points(96)


def _draw_levels(
    axes: Axes, result: xr.Dataset, point: xr.Dataset, path: Reals, label: str, number: int
) -> None:
    lattice = view.campaign_of(result).model.geometry
    if "omega" in point:
        momenta, energies = point["k_over_pi"].values, point["omega"].values[:, 0]
    else:
        momenta, energies = (
            point["k_over_pi"].values,
            (point["energy"] - point["ground_energy"]).values,
        )
    known = np.isfinite(energies)
    places = {k: places_on(lattice, path, np.array(k)) for k in set(map(tuple, momenta[known]))}
    pairs = [
        (x, e)
        for k, e in zip(momenta[known], energies[known], strict=True)
        for x in places[tuple(k)]
    ]
    look: dict[str, Any] = dots(number)
    look["markersize"] = 7 - number % 4
    if "method=ed" in label.split(" "):
        look |= {"marker": "_", "color": "k", "markersize": 13}
    axes.plot(*np.reshape(pairs, (-1, 2)).T, label=label, **look)


def tangent_levels(result: xr.Dataset) -> Figure | None:
    if "energy" not in result:
        return None
    figure, (axes,) = sheet(result)
    momentum_axis(axes, view.campaign_of(result).model.geometry, _path(result))
    for number, (label, point) in enumerate(shown(result)):
        _draw_levels(axes, result, point, _path(result), label, number)
    excitations = (result["energy"] - result["ground_energy"]).values
    top = float(np.nanquantile(excitations, 0.5 if excitations.shape[1] > 40 else 1)) or 1.0
    axes.set(ylabel="E − E0" + unit(result), ylim=(-0.04 * top, 1.04 * top), xmargin=0.04)
    legend(axes)
    return figure


def tangent_structure_factor(result: xr.Dataset) -> Figure | None:
    if "energy" not in result:
        return None
    index = int(np.flatnonzero(result["ground_energy"].notnull())[-1])
    point, lattice = (
        result.isel(point=index).dropna("level", subset=["energy"]),
        view.campaign_of(result).model.geometry,
    )
    momenta, poles = point["k_over_pi"].values, {}
    for k in np.unique(momenta, axis=0):
        at_k = point.isel(level=(momenta == k).all(axis=1))
        for place in places_on(lattice, _path(result), k):
            poles[place] = (
                (at_k["energy"] - at_k["ground_energy"]).values,
                at_k["pole_weight"].values,
            )
    if len(poles) < 2:
        return None
    figure, (axes,) = sheet(result)
    momentum_axis(axes, lattice, _path(result))
    intensity(axes, result, np.array(list(poles)), list(poles.values()))
    axes.set_title(view.labels(result)[index], fontsize=9)
    return figure


def tangent_sweep(result: xr.Dataset) -> Figure | None:
    names = [name for name in view.swept(result) if name in view.campaign_of(result).model.sweeps()]
    if not names or "energy" not in result:
        return None
    figure, (axes,) = sheet(result)
    across = np.array([row[names[0]] for row in view.settings(result)])
    exact = np.array([point.solver.method == "ed" for point in view.campaign_of(result).points])
    levels = (result["energy"] - result["ground_energy"]).values[:, 1:8]
    for which, label, look in ((exact, "exact", "k_"), (~exact, "tangent space", "o")):
        if which.any():
            x = np.repeat(across[which], levels.shape[1])
            axes.plot(
                x,
                levels[which].ravel(),
                look,
                fillstyle="none",
                markersize=6 + 7 * (look == "k_"),
                label=label,
            )
    axes.set(xlabel=names[0], ylabel="lowest levels, E − E0" + unit(result))
    legend(axes)
    return figure


def overlay(results: Sequence[xr.Dataset]) -> Figure:
    """Expansions as lines and rings as markers, along the first expansion's momenta."""
    lattice = view.campaign_of(results[0]).model.geometry
    if any(
        view.campaign_of(result).model.geometry != lattice or result.attrs["kind"] == "cluster"
        for result in results
    ):
        raise InputError("--overlay: it takes expansions and rings on one and the same lattice")
    expansions = [result for result in results if result.attrs["kind"] == "expansion"]
    path = expansions[0]["k_over_pi"].values if expansions else _path(results[0])
    if lattice.dimension > 1 and any(
        not np.array_equal(result["k_over_pi"].values, path) for result in expansions
    ):
        raise InputError("--overlay: the expansions need the same output.k_over_pi")
    figure, (axes,) = sheet(results[0])
    places = momentum_axis(axes, lattice, path)
    entries = [
        (result, f"{result.attrs['name']} {label}", point)
        for result in results
        for label, point in shown(result)
    ]
    for number, (result, label, point) in enumerate(entries):
        if result.attrs["kind"] == "expansion":
            draw_bands(
                axes,
                places if lattice.dimension > 1 else result["k_over_pi"].values[:, 0],
                point,
                label,
                number,
            )
        elif "omega" in result or "energy" in result:
            _draw_levels(axes, result, point, path, label, number)
    if expansions and np.isfinite(
        top := max(float(result["omega"].max()) for result in expansions)
    ):
        axes.set_ylim(top=1.35 * top)
    axes.set_ylabel("ω" + unit(results[0]))
    legend(axes)
    return figure
