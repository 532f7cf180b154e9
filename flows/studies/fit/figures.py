"""The figure of a fit: the measured modes over the fitted bands, and their residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import dots, legend, sheet, style
from flows.reports.momenta import OMEGA
from flows.reports.result import Result
from flows.reports.typesetting import in_units
from nlce.geometry.lattice import hkl_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TICKS = 7


def fit(result: Result) -> Figure | None:
    if "fit_omega" not in (point := result.points[0]):
        return None
    figure, (whole,) = sheet(result)
    whole.remove()
    figure.set_size_inches(figure.get_size_inches() + np.array([1.2, 1.2]))
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    places = point["fit_place"].values
    errors = point["fit_energy_error"].values if "fit_energy_error" in point else None
    for band, omega in enumerate(point["fit_curve_omega"].values.T):
        above.plot(point["fit_curve_place"], omega, label=None if band else "fit", **style(0))
    look = dots(0) | {"color": style(1)["color"], "markersize": 3.5, "elinewidth": 0.8}
    above.errorbar(places, point["fit_energy"].values, errors, label="measured", **look)
    above.set_ylabel(in_units(result, OMEGA))
    legend(above)
    below.axhline(0, **style(0))
    below.errorbar(places, point["fit_residual"].values, errors, **look)
    below.set(ylabel=in_units(result, "measured − fit"), xlabel="$h$ (r.l.u.)")
    if (dimension := result.lattice.dimension) > 1:
        hkl = np.stack([point[f"fit_{name}"].values for name in "hkl"[:dimension]], axis=1)
        wanted = np.linspace(0, places[-1], _TICKS)[:, None]
        named = np.unique(np.abs(places - wanted).argmin(axis=1))
        names = [hkl_name(2 * hkl[mode]) for mode in named]
        below.set_xticks(places[named], names, size=8, rotation=30, rotation_mode="xtick")
        below.set_xlabel("momentum (r.l.u.)")
    return figure
