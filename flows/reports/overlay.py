"""Several results on one pair of axes, for `nlce report --overlay`."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import (
    legend,
    sheet,
    shown,
)
from flows.reports.momenta import (
    OMEGA,
    default_path,
    momentum_axis,
)
from flows.reports.result import Result
from flows.reports.typesetting import (
    as_text,
    in_units,
    title,
)
from nlce.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overlay_figure(results: Sequence[Result]) -> Figure:
    """The bands and levels of all results, along the first path of momenta that one of them has."""
    from matplotlib.patheffects import withStroke

    first, lattice = results[0], results[0].lattice
    overlays = [(result, result.layout.overlay) for result in results if result.layout.overlay]
    if len(overlays) < len(results) or len({each.campaign.model.geometry for each in results}) > 1:
        raise InputError("--overlay: it takes expansions and rings on one and the same lattice")
    with_paths = [result.dataset for result, overlay in overlays if overlay.has_path]
    path = with_paths[0]["k_over_pi"].values if with_paths else default_path(lattice)
    if lattice.dimension > 1 and any(
        not np.array_equal(dataset["k_over_pi"].values, path) for dataset in with_paths
    ):
        raise InputError("--overlay: the expansions need the same output.k_over_pi")
    # The title keeps only those lines that are true of every result.
    titles = [title(result, with_system=False).split("\n") for result in results]
    common = [line for line in titles[0] if all(line in lines for lines in titles)]
    figure, (axes,) = sheet(first, heading="\n".join(common) or "Comparison of campaigns")
    momentum_axis(axes, lattice, path)
    overlays[0][1].backdrop(axes, first)
    has_backdrop = bool(axes.collections)
    numbers = itertools.count()
    for result, overlay in overlays:
        name = as_text(textwrap.shorten(result.campaign.name, 40, placeholder="…"))
        for label, point in shown(result):
            full_label = f"{name}: {label}" if result.swept else name
            overlay.draw(axes, lattice, path, point, full_label, next(numbers))
    tops = [float(dataset["omega"].max()) for dataset in with_paths]
    if has_backdrop:  # a white rim lets lines and marks show on any colour
        for line in axes.lines:
            line.set_path_effects([withStroke(linewidth=3, foreground="white")])
    elif tops and np.isfinite(max(tops)):
        axes.set_ylim(top=1.35 * max(tops))
    same_unit = len({in_units(result, OMEGA) for result in results}) == 1
    axes.set_ylabel(in_units(first, OMEGA) if same_unit else OMEGA)
    legend(axes)
    return figure
