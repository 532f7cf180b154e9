"""Figures with momentum on the horizontal axis: the axis itself, levels, and S(k, ω)."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from flows.reports.drawing import evenly
from flows.reports.result import Result
from flows.reports.typesetting import (
    in_inverse_units,
    in_units,
)
from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

K_LABEL = r"$ka/\pi$"
OMEGA = r"$\omega$"
# Nothing is drawn between momenta that lie further apart than this share of the axis.
WIDEST_STEP = 1 / 8
# Labels of more characters than these are slanted, so that they do not overlap.
_TICK_CHARACTERS = 36
# In a colour map, this part of the largest value can hardly be seen, and the second is rounding.
_FAINT, _DARK = 1e-4, 1e-12


def default_path(lattice: Lattice) -> Reals:
    """The momenta along the axis, for a result that has no path of its own."""
    return lattice.path_points(96)


def places_along(lattice: Lattice, k_over_pi: Reals) -> Reals:
    """Where a path's momenta lie on the axis: at k in one dimension, or else at the arc length."""
    return k_over_pi[:, 0] if lattice.dimension == 1 else lattice.distance_along(k_over_pi)


def momentum_name(lattice: Lattice, k: Reals) -> str:
    """A momentum's name on the path, or else its components."""
    names = (name for name, corner in lattice.path if np.allclose(k, corner) and len(k) > 1)
    numbers = ", ".join(f"{x:.2g}" for x in k)
    factor = f"({numbers})" if len(k) > 1 else {"1": "", "-1": "-"}.get(numbers, numbers)
    return next(names, "0" if numbers == "0" else rf"{factor}$\pi$")


def momentum_axis(axes: Axes, lattice: Lattice, k_over_pi: Reals) -> Reals:
    """Label the axis for a path of momenta, and give their places on it."""
    places = places_along(lattice, k_over_pi)
    if lattice.dimension == 1:
        axes.set_xlabel(K_LABEL)
        return places
    names = {corner: name for name, corner in lattice.path}
    ticks = {
        place: name
        for place, k in zip(places, k_over_pi, strict=True)
        for corner, name in names.items()
        if np.allclose(k, corner)
    }
    if len(places) <= 8 or not ticks:
        few = evenly(len(places), 8 if len(places) <= 8 else 5)
        ticks = {places[n]: momentum_name(lattice, k_over_pi[n]) for n in few} | ticks
    axes.set_xticks(list(ticks), list(ticks.values()))
    if sum(map(len, ticks.values())) > _TICK_CHARACTERS:
        axes.tick_params(axis="x", labelsize=8, labelrotation=30, labelrotation_mode="xtick")
    axes.grid(axis="x", color="0.85")
    axes.set(xlabel=r"$\mathbf{k}$", xmargin=0.01)
    return places


def places_on(lattice: Lattice, path: Reals, k: Reals) -> list[float]:
    """Where a momentum, or its negative, lies on a path, up to reciprocal lattice vectors."""
    shifts = 2 * np.array(list(itertools.product((-1, 0, 1), repeat=lattice.dimension)))
    images = np.unique(np.vstack([k + shifts, -k + shifts]).round(9), axis=0)
    if lattice.dimension == 1:
        return [float(x) for x in images[:, 0] if path.min() - 1e-9 <= x <= path.max() + 1e-9]
    along, steps = lattice.distance_along(path), np.diff(path, axis=0)
    offsets = images[:, None] - path[:-1]
    fractions = np.clip(
        (offsets * steps).sum(axis=2) / np.maximum((steps**2).sum(axis=1), 1e-30), 0, 1
    )
    hits = np.abs(offsets - fractions[..., None] * steps).max(axis=2) < 1e-6
    return [float(x) for x in np.unique((along[:-1] + fractions * np.diff(along))[hits].round(6))]


def draw_levels(
    axes: Axes, lattice: Lattice, path: Reals, momenta: Reals, energies: Reals, **look: Any
) -> None:
    """Mark each energy wherever its momentum lies on the path. Other levels are left out."""
    known = np.isfinite(energies)
    places = {k: places_on(lattice, path, np.array(k)) for k in set(map(tuple, momenta[known]))}
    pairs = [
        (place, energy)
        for k, energy in zip(momenta[known], energies[known], strict=True)
        for place in places[tuple(k)]
    ]
    axes.plot(*np.reshape(pairs, (-1, 2)).T, **look)


def intensity(axes: Axes, result: Result, places: Reals, poles: list[tuple[Reals, Reals]]) -> None:
    """Draw S(k, ω) = Σ_n w_n(k) δ(ω − ω_n(k)) as a colour map, with a Gaussian for each δ.

    `poles` holds the energies ω_n and the weights w_n at each of the `places` on the axis.
    """
    highest = max(
        float(energies[weights > 1e-3 * weights.max()].max(initial=0))
        for energies, weights in poles
        if len(weights)
    )
    top = 1.1 * highest or 1.0
    width = result.campaign.output.broadening or 0.015 * top
    omega = np.linspace(0, top, 400)
    image = np.array([np.exp(-(((omega[:, None] - e) / width) ** 2) / 2) @ w for e, w in poles])
    label = in_inverse_units(result, r"$S(k, \omega)$")
    colour_map(axes, places, omega, image / (width * np.sqrt(2 * np.pi)), label)
    axes.set_ylabel(in_units(result, OMEGA))


def colour_map(axes: Axes, places: Reals, omega: Reals, image: Reals, label: str) -> None:
    """Draw image[place, ω] with its colour bar. Far-apart places leave a gap."""
    places, order = np.unique(places, return_index=True)
    halves = np.minimum(np.diff(places), WIDEST_STEP * np.ptp(places)) / 2
    edges = np.stack(
        [places - np.append(halves[0], halves), places + np.append(halves, halves[-1])]
    )
    # Each place fills a column, and an empty one between them takes up any room that is left.
    columns = np.full((len(omega), 2 * len(places) - 1), np.nan)
    columns[:, ::2] = image[order].T
    levels = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    colours(axes, edges.T.ravel(), levels, columns, label)


def colours(
    axes: Axes,
    x: Reals,
    y: Reals,
    image: Reals,
    label: str,
    shading: Literal["flat", "gouraud"] = "flat",
) -> None:
    """Draw intensities as `pcolormesh` does, with a colour bar. Negative ones are blue."""
    import matplotlib
    from matplotlib.colors import PowerNorm

    largest = max(float(np.nanmax(image, initial=0)), _DARK)
    mesh = axes.pcolormesh(
        x,
        y,
        np.where(np.abs(image) < _FAINT * largest, np.abs(image), image),
        cmap=matplotlib.colormaps["magma_r"].with_extremes(under="#6699cc"),
        norm=PowerNorm(0.5, vmin=0, vmax=largest),
        shading=shading,
        rasterized=True,
    )
    axes.grid(False)
    has_negative = np.nanmin(image, initial=0) <= -_FAINT * largest
    bar = axes.inset_axes((1.04, 0, 0.045, 1))  # as high as the map, whatever its shape
    axes.figure.colorbar(mesh, bar, label=label, extend="min" if has_negative else "neither")
