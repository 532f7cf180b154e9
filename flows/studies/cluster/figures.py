"""The figures of a single cluster."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import (
    against_sweep,
    dots,
    legend,
    sheet,
    shown,
)
from flows.reports.result import Result
from flows.reports.typesetting import (
    in_units,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spectrum(result: Result) -> Figure:
    """The levels beside the exact ones, and which exact levels the trained states are made of."""
    dataset = result.dataset
    placed = "spectrum" in dataset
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
        panels[0].plot(exact, "k_", markersize=12, label=None if number else "exact levels")
        if placed:
            energies = (point["spectrum"] - point["ground_energy_exact"]).values
            panels[1].semilogy(energies, np.maximum(point["spectrum_weight"].values, 1e-10), **look)
            panels[1].set(
                xlabel=in_units(result, "exact level $(E - E_0)$"),
                ylabel="weight in the trained subspace",
            )
    panels[0].set(xlabel="level", ylabel=in_units(result, r"$(E - E_0^\mathrm{exact})$"))
    panels[0].locator_params(axis="x", integer=True)
    legend(panels[0])
    return figure


def deviation(result: Result) -> Figure | None:
    """The errors of the ground energy and of H_eff, against the longest sweep."""
    dataset = result.dataset
    if not result.swept:
        return None
    relative = (dataset["energy_deviation"] / abs(dataset["ground_energy_exact"])).values
    figure, panels = sheet(result, 1 + bool(dataset["matrix_deviation"].notnull().any()))
    against_sweep(
        panels[0], result, relative, r"$|E_0 - E_0^\mathrm{exact}|\,/\,|E_0^\mathrm{exact}|$"
    )
    for axes in panels[1:]:
        against_sweep(
            axes,
            result,
            dataset["matrix_deviation"].values,
            in_units(result, r"$\Vert H_\mathrm{eff} - H_\mathrm{eff}^\mathrm{exact}\Vert$"),
        )
    return figure
