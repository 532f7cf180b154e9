"""What all figures share. Lines differ in dash and marker too, so they can be read in grey."""

import itertools
import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flows.reports import view
from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice

_COLOURS = ("#004488", "#bb5566", "#228833", "#997700", "#6699cc", "#882255", "#555555")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
MOST_LINES = 8


def style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marked(number: int) -> dict[str, Any]:
    return style(number) | {
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
        "fillstyle": "none",
    }


def dots(number: int) -> dict[str, Any]:
    return marked(number) | {"linestyle": "none"}


def unit(result: xr.Dataset) -> str:
    """The energy unit, as it follows an axis's name."""
    sweeps = view.campaign_of(result).model.sweeps()
    return next(
        (f" / {name}" for name in ("h", "J") if sweeps.get(name) == (1.0,)), " (units of H)"
    )


def titled(name: str, inches: tuple[float, float]) -> Figure:
    """An empty figure under a campaign's name, which is shown as it was typed."""
    figure = Figure(figsize=inches, dpi=110, layout="constrained")
    figure.suptitle(textwrap.shorten(name, 70, placeholder="…"), parse_math=False)
    return figure


def sheet(result: xr.Dataset, panels: int = 1) -> tuple[Figure, list[Axes]]:
    """A titled figure with the result's warnings underneath."""
    figure = titled(result.attrs["name"], (1.6 + 4.2 * panels, 4.0))
    where = defaultdict(list)
    for label, codes in zip(view.labels(result), view.warnings_of(result), strict=True):
        for code in codes:
            where[code].append(label)
    lines = (
        f"Warning, {code.replace('-', ' ')}: {'; '.join(labels)}".removesuffix(": ")
        for code, labels in where.items()
    )
    if text := "\n".join(
        textwrap.shorten(line, 20 + 70 * panels, placeholder=" …") for line in lines
    ):
        figure.supxlabel(text, fontsize=8, color="#990000", x=0.01, ha="left", parse_math=False)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(fontsize=8, framealpha=0.7, edgecolor="none").get_texts():
            text.set_parse_math(False)


def shown(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """A few points, evenly spread. Exact ones that differ only in circuit settings count once."""
    found: dict[str, int] = {}
    for index, point in enumerate(view.campaign_of(result).points):
        words = point.label.split(" ")
        if point.solver.method == "ed" and "method" in point.swept:
            idle = tuple(
                f"{key}=" for key in point.swept if key not in ("method", "transformation")
            )
            words = [word for word in words if not word.startswith(idle)]
        found.setdefault(" ".join(words), index)
    chosen = np.unique(np.linspace(0, len(found) - 1, MOST_LINES).round().astype(int))
    return [
        (label, result.isel(point=index))
        for label, index in (list(found.items())[n] for n in chosen)
    ]


def against_sweep(
    axes: Axes, result: xr.Dataset, values: Reals, label: str, *, log: bool = True
) -> None:
    """Values of the points against the longest sweep, one line for each mix of the other sweeps."""
    across, *others = view.swept(result)
    lines = defaultdict(list)
    for row, value in zip(view.settings(result), values, strict=True):
        if np.isfinite(value):
            words = (
                row[n] if isinstance(row[n], str) and n != "layers" else f"{n}={row[n]}"
                for n in others
            )
            lines[", ".join(words)].append((row[across], value))
    numeric = all(isinstance(row[across], int | float) for row in view.settings(result))
    # A logarithmic axis cannot show 0, so that is drawn at the size of a rounding error.
    floor = 1e-16 * min(1.0, max(view.energy_scales(result)) or 1.0)
    for number, (name, pairs) in enumerate(itertools.islice(lines.items(), 2 * MOST_LINES)):
        x, y = zip(*(sorted(pairs) if numeric else pairs), strict=True)
        axes.plot(
            x if numeric else list(map(str, x)),
            np.maximum(y, floor) if log else y,
            label=name,
            **(marked if numeric else dots)(number),
        )
    if all(isinstance(row[across], int) for row in view.settings(result)):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=across, ylabel=label, yscale="log" if log and lines else "linear")
    legend(axes)


def momentum_axis(axes: Axes, lattice: Lattice, k_over_pi: Reals) -> Reals:
    """Label the axis for a path of momenta, and give their places on it."""
    if lattice.dimension == 1:
        axes.set_xlabel("k·a / π")
        return k_over_pi[:, 0]
    places = lattice.distance_along(k_over_pi)
    names = {corner: name for name, corner in lattice.path}
    ticks = {
        place: name
        for place, k in zip(places, k_over_pi, strict=True)
        for corner, name in names.items()
        if np.allclose(k, corner)
    }
    if len(places) <= 8 or not ticks:
        few = np.unique(
            np.linspace(0, len(places) - 1, 8 if len(places) <= 8 else 5).round().astype(int)
        )
        ticks = {
            places[n]: "(" + ", ".join(f"{x:.2g}" for x in k_over_pi[n]) + ")π" for n in few
        } | ticks
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.grid(axis="x", color="0.85")
    axes.set(xlabel="k", xmargin=0.01)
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


def intensity(
    axes: Axes, result: xr.Dataset, places: Reals, poles: list[tuple[Reals, Reals]]
) -> None:
    """S(k, ω) from the energies and weights at each place, each pole drawn as a Gaussian.

    Between momenta that lie far apart, nothing is drawn.
    """
    top = (
        1.1
        * max(
            float(energies[weights > 1e-3 * weights.max()].max(initial=0))
            for energies, weights in poles
            if len(weights)
        )
        or 1.0
    )
    width = view.campaign_of(result).output.broadening or 0.015 * top
    omega = np.linspace(0, top, 400)
    image = np.array([np.exp(-(((omega[:, None] - e) / width) ** 2) / 2) @ w for e, w in poles]).T
    places, order = np.unique(places, return_index=True)
    halves = np.minimum(np.diff(places), np.ptp(places) / 8) / 2
    edges = np.stack(
        [places - np.append(halves[0], halves), places + np.append(halves, halves[-1])]
    )
    columns = np.full((len(omega), 2 * len(places) - 1), np.nan)
    columns[:, ::2] = image[:, order] / (width * np.sqrt(2 * np.pi))
    mesh = axes.pcolormesh(
        edges.T.ravel(),
        np.linspace(0, top, len(omega) + 1),
        columns,
        cmap="magma_r",
        norm=PowerNorm(0.5),
    )
    axes.figure.colorbar(mesh, ax=axes, label="S(k, ω)" + unit(result).replace(" / ", " · "))
    axes.set_ylabel("ω" + unit(result))
