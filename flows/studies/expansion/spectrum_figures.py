"""The figures of a whole spectrum: its colour map, cuts at fixed momenta, and its sum rules."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import dots, evenly, last_with, legend, name_the_point, sheet, style
from flows.reports.momenta import OMEGA, colour_map, momentum_axis, momentum_name, places_along
from flows.reports.result import Result
from flows.reports.summary import total_error
from flows.reports.typesetting import in_inverse_units, in_units
from flows.studies.expansion.spectra import MOMENTS, with_spectrum

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CUTS = 4


def _label(result: Result, point: xr.Dataset) -> str:
    return in_inverse_units(result, r"$S(k, \omega)$") + rf" at $\eta$ = {float(point['eta']):g}"


def draw_spectrum(axes: Axes, result: Result) -> None:
    """Draw the last S(k, ω) that a result has as a colour map, if it lies along a path."""
    k = result.dataset["k_over_pi"].values
    if (found := last_with(result, with_spectrum)) and len(np.unique(k, axis=0)) > 1:
        index, point = found
        places, omega = places_along(result.lattice, k), point["spectrum_omega"].values
        colour_map(axes, places, omega, point["intensity"].values, _label(result, point))
        axes.set(ylabel=in_units(result, OMEGA), ylim=(omega[0], omega[-1]))
        name_the_point(axes, result, index)


def spectrum(result: Result) -> Figure | None:
    """S(k, ω) along the path, with the bands drawn over it."""
    k = result.dataset["k_over_pi"].values
    if not (found := last_with(result, with_spectrum)) or len(np.unique(k, axis=0)) < 2:
        return None
    figure, (axes,) = sheet(result)
    places = momentum_axis(axes, result.lattice, k)
    draw_spectrum(axes, result)
    order = np.argsort(places, kind="stable")
    bands = found[1]["omega"].values[order]
    axes.plot(places[order], bands, "o-", color="#00bbbb", linewidth=0.9, markersize=2)
    return figure


def cuts(result: Result) -> Figure | None:
    """S(ω) at a few momenta, shaded by its error."""
    if not (found := last_with(result, with_spectrum)):
        return None
    (index, point), (figure, (axes,)) = found, sheet(result)
    k, omega = point["k_over_pi"].values, point["spectrum_omega"].values
    distinct = np.sort(np.unique(k, axis=0, return_index=True)[1])
    corners = [
        n for n in distinct if any(np.allclose(k[n], each) for _, each in result.lattice.path)
    ]
    spread = distinct[evenly(len(distinct), _CUTS)]
    errors = total_error(point["intensity_error"].fillna(0))
    for number, row in enumerate(corners if len(corners) > 2 else spread):
        values, look = point["intensity"].values[row], style(number)
        axes.plot(omega, values, label=f"$k$ = {momentum_name(result.lattice, k[row])}", **look)
        edges = values - errors[row], values + errors[row]
        axes.fill_between(omega, *edges, color=look["color"], alpha=0.15, linewidth=0)
    axes.axhline(0, color="0.6", linewidth=0.7)
    axes.set(xlabel=in_units(result, OMEGA), ylabel=_label(result, point), xmargin=0)
    legend(axes)
    name_the_point(axes, result, index)
    return figure


def sum_rules(result: Result) -> Figure | None:
    """The zeroth and first moments of S, beside the ground state's correlations."""
    if not (found := last_with(result, with_spectrum)):
        return None
    (index, point), (figure, panels) = found, sheet(result, 2)
    labels = r"$\int S\,d\omega$", in_units(result, r"$\int \omega S\,d\omega$")
    for axes, name, label in zip(panels, MOMENTS, labels, strict=True):
        places = momentum_axis(axes, result.lattice, point["k_over_pi"].values)
        order = np.argsort(places, kind="stable")
        axes.plot(
            places[order], point[f"{name}_moment"].values[order], label="from $S$", **style(0)
        )
        correlations = point[f"{name}_correlation"].values
        axes.plot(places, correlations, label="from the ground state", **dots(1))
        axes.axhline(0, color="0.6", linewidth=0.7)  # so that rounding is never magnified
        axes.set_ylabel(label)
    legend(panels[0])
    name_the_point(panels[0], result, index)
    return figure
