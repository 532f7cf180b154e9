"""The figures of the many-particle levels of a torus."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import (
    dots,
    legend,
    name_the_point,
    sheet,
    shown,
)
from flows.reports.momenta import (
    default_path,
    draw_levels,
    intensity,
    momentum_axis,
    places_on,
)
from flows.reports.result import Result
from flows.reports.typesetting import (
    in_units,
    symbol,
)
from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXCITATION = "$(E - E_0)$"


def draw_excitations(
    axes: Axes, lattice: Lattice, path: Reals, point: xr.Dataset, label: str, number: int
) -> None:
    """Mark one point's levels above its ground state. Beside other methods, exact ones are bars."""
    if "energy" not in point:
        return
    look = dots(number) | {"markersize": 7 - number % 4}
    if "method" in point.coords and point["method"].item() == "ed":
        look |= {"marker": "_", "markersize": 13}
    energies = (point["energy"] - point["ground_energy"]).values
    draw_levels(axes, lattice, path, point["k_over_pi"].values, energies, label=label, **look)


def levels(result: Result) -> Figure | None:
    """The lower levels above the ground state, at their momenta along the lattice's path."""
    dataset = result.dataset
    if "energy" not in dataset:
        return None
    figure, (axes,) = sheet(result)
    momentum_axis(axes, result.lattice, default_path(result.lattice))
    for number, (label, point) in enumerate(shown(result)):
        draw_excitations(axes, result.lattice, default_path(result.lattice), point, label, number)
    excitations = (dataset["energy"] - dataset["ground_energy"]).values
    top = float(np.nanquantile(excitations, 0.5 if excitations.shape[1] > 40 else 1)) or 1.0
    axes.set(ylabel=in_units(result, _EXCITATION), ylim=(-0.04 * top, 1.04 * top), xmargin=0.04)
    legend(axes)
    return figure


def structure_factor(result: Result) -> Figure | None:
    """S(k, ω) at the momenta of the torus, for the last point that has levels."""
    dataset = result.dataset
    if "energy" not in dataset:
        return None
    index = int(np.flatnonzero(dataset["ground_energy"].notnull())[-1])
    point, lattice = (
        dataset.isel(point=index).dropna("level", subset=["energy"]),
        result.lattice,
    )
    # The k of S(k, ω) is what a level gains over the ground state, which need not be at rest.
    momenta, poles = point["k_over_pi"].values - point["k_over_pi"].values[0], {}
    for k in np.unique(momenta, axis=0):
        at_k = point.isel(level=(momenta == k).all(axis=1))
        for place in places_on(lattice, default_path(result.lattice), k):
            poles[place] = (
                (at_k["energy"] - at_k["ground_energy"]).values,
                at_k["pole_weight"].values,
            )
    if len(poles) < 2:
        return None
    figure, (axes,) = sheet(result)
    momentum_axis(axes, lattice, default_path(result.lattice))
    intensity(axes, result, np.array(list(poles)), list(poles.values()))
    name_the_point(axes, result, index)
    return figure


def sweep(result: Result) -> Figure | None:
    """The seven lowest excitations against a swept coupling."""
    dataset = result.dataset
    names = [name for name in result.swept if name in result.campaign.model.sweeps()]
    if not names or "energy" not in dataset:
        return None
    figure, (axes,) = sheet(result)
    across = np.array([row[names[0]] for row in result.settings])
    exact = np.array([point.solver.method == "ed" for point in result.campaign.points])
    lowest = (dataset["energy"] - dataset["ground_energy"]).values[:, 1:8]
    for which, label, look in ((exact, "exact", "k_"), (~exact, "tangent space", "o")):
        if which.any():
            x = np.repeat(across[which], lowest.shape[1])
            axes.plot(
                x,
                lowest[which].ravel(),
                look,
                fillstyle="none",
                markersize=6 + 7 * (look == "k_"),
                label=label,
            )
    axes.set(xlabel=symbol(result.campaign.model, names[0]), ylabel=in_units(result, _EXCITATION))
    legend(axes)
    return figure
