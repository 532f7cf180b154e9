"""What all figures share. Lines differ in dash and marker too, so they can be read in grey.

Matplotlib is slow to load, so it is imported only when the first figure is made.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.result import Result
from flows.reports.typesetting import (
    axis_label,
    point_label,
    settings_text,
    title,
    value_text,
    varying,
)
from nlce.arrays import Integers, Reals

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#004488", "#bb5566", "#228833", "#997700", "#6699cc", "#882255", "#555555")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
MOST_LINES = 8
# How many characters fit under one panel, and into one of a legend's two columns.
_PANEL_CHARACTERS, _COLUMN_CHARACTERS = 80, 20


def style(number: int) -> dict[str, Any]:
    """The colour and dash of the line with this number."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marked(number: int) -> dict[str, Any]:
    """The style of a line with a marker at each value."""
    return style(number) | {
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
        "fillstyle": "none",
    }


def dots(number: int) -> dict[str, Any]:
    """The style of markers without a line."""
    return marked(number) | {"linestyle": "none"}


def titled(heading: str, inches: tuple[float, float]) -> Figure:
    """An empty figure under a heading, which may hold mathtext."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, dpi=110, layout="constrained")
    figure.suptitle(heading, fontsize=10.5)
    return figure


def sheet(result: Result, panels: int = 1, heading: str | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with panels side by side, the model above them, and any warnings underneath."""
    heading, warnings = heading or title(result), _warning_lines(result, panels)
    height = 4.0 + 0.2 * heading.count("\n") + 0.14 * len(warnings)
    figure = titled(heading, (1.6 + 4.2 * panels, height))
    if warnings:
        figure.supxlabel("\n".join(warnings), fontsize=8, color="#990000", x=0.01, ha="left")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _width(text: str) -> int:
    """About how many characters a label shows. The marks around mathtext take no room."""
    return len(text.replace("$", ""))


def _warning_lines(result: Result, panels: int) -> list[str]:
    """A line for each code of warning, with the first points that have it unless all do."""
    indices = defaultdict(list)
    for index, codes in enumerate(result.warnings):
        for code in codes:
            indices[code].append(index)
    lines = []
    for code, warned in indices.items():
        labels = list(dict.fromkeys(point_label(result, index) for index in warned))
        line = f"Warning, {code.replace('-', ' ')}"
        if len(warned) < len(result.warnings):
            line += ": " + _first_labels(labels, 2 * panels, _PANEL_CHARACTERS * panels - len(line))
        lines.append(line)
    return lines


def _first_labels(labels: list[str], most: int, room: int) -> str:
    """As many labels as fit into `room` characters, up to `most`, and a count of the others."""
    for named in range(most, 0, -1):
        more = len(labels) - named
        text = "; ".join(labels[:named]) + f"; and {more} more" * (more > 0)
        if _width(text) <= room:
            return text
    return f"{len(labels)} of the points"


def legend(axes: Axes) -> None:
    """Add a legend if there are several curves to tell apart."""
    handles, labels = axes.get_legend_handles_labels()
    if len(handles) > 1:
        columns = 1 + (len(labels) > 5 and max(map(_width, labels)) <= _COLUMN_CHARACTERS)
        axes.legend(handles, labels, fontsize=8, framealpha=0.7, edgecolor="none", ncols=columns)


def name_the_point(axes: Axes, result: Result, index: int) -> None:
    """Say above a panel which point it shows, if the result has several."""
    if result.swept:
        axes.set_title(point_label(result, index), fontsize=9)


def evenly(count: int, most: int) -> Integers:
    """Up to `most` of so many indices, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def last_with(
    result: Result, part_of: Callable[[xr.Dataset], xr.Dataset | None]
) -> tuple[int, xr.Dataset] | None:
    """The index of the last point that has some part, with that part; or None if no point has."""
    parts = ((index, part_of(point)) for index, point in reversed(list(enumerate(result.points))))
    return next(((index, part) for index, part in parts if part is not None), None)


def shown(result: Result) -> list[tuple[str, xr.Dataset]]:
    """The label and the data of the few points that a figure has room for, evenly spread.

    Exact points that differ only in the settings of circuits count once.
    """
    distinct: dict[tuple[Any, ...], int] = {}
    for index in range(len(result.labels)):
        distinct.setdefault(tuple(varying(result, index).items()), index)
    indices = list(distinct.values())
    chosen = evenly(len(indices), MOST_LINES)
    return [(point_label(result, indices[n]), result.points[indices[n]]) for n in chosen]


def against_sweep(
    axes: Axes, result: Result, values: Reals, label: str, *, log: bool = True
) -> None:
    """Plot each point's value against the longest sweep, in one line for each mix of the others."""
    model, (across, *others) = result.campaign.model, result.swept
    lines = defaultdict(list)
    for settings, value in zip(result.settings, values, strict=True):
        if np.isfinite(value):
            name = settings_text(model, {other: settings[other] for other in others})
            lines[name].append((settings[across], value))
    numeric = all(isinstance(settings[across], int | float) for settings in result.settings)
    # A logarithmic axis cannot show 0, so that is drawn at the size of a rounding error.
    floor = 1e-16 * min(1.0, max(result.energy_scales) or 1.0)
    for number, (name, pairs) in enumerate(itertools.islice(lines.items(), 2 * MOST_LINES)):
        x, y = zip(*(sorted(pairs) if numeric else pairs), strict=True)
        axes.plot(
            x if numeric else [value_text(across, word) for word in x],
            np.maximum(y, floor) if log else y,
            label=name or "computed",
            **(marked if numeric else dots)(number),
        )
    if all(isinstance(settings[across], int) for settings in result.settings):
        axes.locator_params(axis="x", integer=True)
    axes.set(
        xlabel=axis_label(model, across), ylabel=label, yscale="log" if log and lines else "linear"
    )
    legend(axes)
