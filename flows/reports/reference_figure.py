"""The reference on the figure of the lattice: shades around groups, and arrows for moments."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from nlce.arrays import Reals
from nlce.geometry.magnetic_cell import MagneticCell

_SHADE, _ARROW = "#f2dd9b", "#cc3311"
# Where the spin axes x, y and z point on the page.
_SPIN_AXES = np.array([[1.0, 0.0], [0.45, 0.35], [0.0, 1.0]])
# The length of the longest moment's arrow, in points.
_ARROW_LENGTH = 42


def draw_reference(
    axes: Axes, reference: dict[str, Any], places: Mapping[tuple[tuple[int, ...], int], Reals]
) -> list[Line2D]:
    """Draw a described reference on the sites at `places`, and give its entries for the legend."""
    cell, units = MagneticCell.spanned_by(reference["cell"]), reference["units"]
    longest = max(np.linalg.norm(moment) for unit in units for moment in unit["moments"])
    for unit, (at, number) in itertools.product(units, places):
        for site, home, moment in zip(unit["sites"], unit["cells"], unit["moments"], strict=True):
            step = np.subtract(at, home)
            if site != number or cell.numbers(step[None])[0]:
                continue
            members = zip(map(tuple, (step + unit["cells"]).tolist()), unit["sites"], strict=True)
            for member in (
                member for member in members if member in places and len(unit["sites"]) > 1
            ):
                ends = np.array([places[at, number], places[member]])
                axes.plot(*ends.T, color=_SHADE, linewidth=24, solid_capstyle="round", zorder=0)
            if any(moment):
                _draw_moment(axes, places[at, number], np.array(moment) / longest)
    handles = []
    if any(len(unit["sites"]) > 1 for unit in units):
        handles.append(Line2D([], [], color=_SHADE, linewidth=8, label="a unit of the reference"))
    if longest:
        label = "the reference's moments, with x to the right and z up"
        handles.append(Line2D([], [], color=_ARROW, linewidth=1.6, label=label))
    return handles


def _draw_moment(axes: Axes, place: Reals, moment: Reals) -> None:
    """An arrow through a site, whose size on the page does not depend on the lattice's."""
    half = _ARROW_LENGTH / 2 * moment @ _SPIN_AXES
    tip, tail = (
        offset_copy(axes.transData, axes.get_figure(root=True), x, y, units="points")
        for x, y in (half, -half)
    )
    look = {"arrowstyle": "-|>", "color": _ARROW, "linewidth": 1.6, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(place), tuple(place), tip, tail, arrowprops=look, zorder=3)
