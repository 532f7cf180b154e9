"""The figures of a ring's band and of its Wannier state."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import (
    against_sweep,
    dots,
    legend,
    marked,
    sheet,
    shown,
    style,
)
from flows.reports.momenta import (
    K_LABEL,
    OMEGA,
    draw_levels,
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


def draw_band(
    axes: Axes, lattice: Lattice, path: Reals, point: xr.Dataset, label: str, number: int
) -> None:
    """Mark one point's energies where the ring's momenta lie on a path."""
    momenta, energies = point["k_over_pi"].values, point["omega"].values[:, 0]
    draw_levels(axes, lattice, path, momenta, energies, label=label, **dots(number))


def dispersion(result: Result) -> Figure:
    """ω at the ring's momenta with its statistical error, beside the exact band."""
    dataset = result.dataset
    figure, (axes,) = sheet(result)
    k = 1 - (1 - dataset["k_over_pi"].values[:, 0]) % 2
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
                label=None if number else "exact band",
            )
    axes.set(xlabel=K_LABEL, ylabel=in_units(result, OMEGA))
    legend(axes)
    return figure


def wannier_state(result: Result) -> Figure | None:
    """The profile of the most localised state, and the weight and phases of every restart."""
    dataset = result.dataset
    if "magnetisation" not in dataset:
        return None
    figure, (profile, phases) = sheet(result, 2)
    for number, (label, point) in enumerate(shown(result)):
        profile.plot(
            point["magnetisation"].values,
            label=label,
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
    soliton = result.campaign.points[0].options.excitation == "soliton"
    profile.set(
        xlabel="site $i$", ylabel=r"$\langle X_i\rangle$" if soliton else r"$\langle Z_i\rangle$"
    )
    phases.set(xlabel="spread of the phases (rad)", ylabel="weight $Z$ (lines: exact maximum)")
    profile.locator_params(axis="x", integer=True)
    phases.locator_params(axis="x", nbins=4)
    legend(profile)
    return figure


def sweep(result: Result) -> Figure | None:
    """The band's energies, or their errors, against the longest sweep."""
    dataset = result.dataset
    names = result.swept
    if not names or "weight" not in dataset or "omega_exact" not in dataset:
        return None
    figure, (left, right) = sheet(result, 2)
    distance = abs(dataset["omega"] - dataset["omega_exact"]).max(["k", "band"]).values
    against_sweep(
        right,
        result,
        distance,
        in_units(result, r"$\mathrm{max}_k\,|\omega - \omega_\mathrm{exact}|$"),
    )
    if len(names) > 1 or names[0] == "layers":
        mean = abs((dataset["omega"] - dataset["omega_exact"]).mean(["k", "band"])).values
        against_sweep(
            left, result, mean, in_units(result, r"$|\bar\omega - \bar\omega_\mathrm{exact}|$")
        )
        return figure
    across = [row[names[0]] for row in result.settings]
    titles = {
        "mean_omega": r"mean $\bar\omega$",
        "gap": r"gap $\Delta$",
        "fourier_coefficient": "Fourier coefficient $W$",
    }
    for number, name in enumerate(name for name in titles if name in dataset):
        left.plot(across, dataset[name].values, label=titles[name], **marked(number))
    left.set(xlabel=symbol(result.campaign.model, names[0]), ylabel=in_units(result, "energy"))
    legend(left)
    return figure
