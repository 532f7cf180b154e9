"""A result as every report sees it, and the layout with which a kind of study shapes its report."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from flows.campaign.campaign import Campaign
from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Spreadsheet(NamedTuple):
    """A CSV table of `variables`, with a row for each point and each index along `dimensions`."""

    dimensions: Sequence[str]
    variables: Sequence[str]


class Column(NamedTuple):
    """A column of the summary: a variable and its error, at the index `at` if they are arrays.

    An energy that is nothing but rounding beside the terms of H is shown as 0.
    """

    variable: str
    error: str | None = None
    at: tuple[int, ...] = ()
    is_energy: bool = True


class Overlay(NamedTuple):
    """How `nlce report --overlay` draws one point of a result on shared axes of k and ω.

    `draw` takes the axes, the lattice, the momenta along the k axis, the point, its label and the
    number of its style. `has_path` says that the result has ω along a path of momenta of its own.
    The first result's `backdrop` is drawn behind everything.
    """

    draw: Callable[[Axes, Lattice, Reals, xr.Dataset, str, int], None]
    has_path: bool = False
    backdrop: Callable[[Axes, Result], None] = lambda axes, result: None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A layout says what the report on one kind of study holds. Every part has a default."""

    point_json: Callable[[xr.Dataset], dict[str, Any]] | None = None
    """The JSON fields of one point. Left out, all its variables."""
    campaign_json: Callable[[xr.Dataset], dict[str, Any]] = lambda dataset: {}
    """The JSON fields that belong to no single point."""
    spreadsheets: Mapping[str, Spreadsheet] | None = None
    """The CSV tables by name. Left out, `points` holds every single number of a point."""
    columns: Callable[[Result], dict[str, Column]] | None = None
    """The summary's columns by heading. Left out, every single number of a point."""
    explained_errors: Mapping[str, str] = field(default_factory=dict)
    """Variables of errors, by what they are errors in. The summary splits up the first known."""
    remarks: Callable[[xr.Dataset], list[str]] = lambda dataset: []
    """Further lines under the summary."""
    device_note: str | None = None
    """For a measured result: a sentence that says which numbers the device did not give."""
    figures: Mapping[str, Callable[[Result], Figure | None]] = field(default_factory=dict)
    """The figures by file name, the main one first. Each gives None where it does not apply."""
    system: Callable[[Any], str] = lambda options: ""
    """What was solved, such as "ring of 8 sites", for the figures' titles."""
    overlay: Overlay | None = None
    """Left out, the kind cannot be overlaid."""


@dataclass(frozen=True, eq=False)
class Result:
    """A result is a reduced dataset, with the campaign that it came from and its kind's layout."""

    dataset: xr.Dataset
    campaign: Campaign
    layout: Layout

    @cached_property
    def lattice(self) -> Lattice:
        """The lattice to which the momenta refer."""
        return self.campaign.zone

    @cached_property
    def points(self) -> list[xr.Dataset]:
        """The dataset at each point."""
        return [self.dataset.isel(point=index) for index in range(self.dataset.sizes["point"])]

    @cached_property
    def labels(self) -> list[str]:
        return [point.label for point in self.campaign.points]

    @cached_property
    def settings(self) -> list[dict[str, Any]]:
        """Each point's couplings and swept settings."""
        return [point.couplings | point.swept for point in self.campaign.points]

    @cached_property
    def swept(self) -> list[str]:
        """The names that vary between points, the one with most values first."""
        counts = {name: len({row[name] for row in self.settings}) for name in self.settings[0]}
        names = (name for name in counts if counts[name] > 1)
        return sorted(names, key=lambda name: (-counts[name], name == "method"))

    @cached_property
    def energy_scales(self) -> list[float]:
        """Each point's largest coefficient in H."""
        return [point.model.scale for point in self.campaign.points]

    @cached_property
    def warnings(self) -> list[dict[str, str]]:
        """Each point's warnings by code."""
        return [json.loads(text) for text in self.dataset["warnings"].values]

    @property
    def notes(self) -> list[str]:
        """What a reader must know about where the numbers come from, and what they leave out."""
        notes: list[str] = json.loads(self.dataset.attrs.get("notes", "[]"))
        if "shots" in self.dataset and self.layout.device_note:
            return [self.layout.device_note, *notes]
        return notes

    @property
    def single_numbers(self) -> list[str]:
        """The variables that hold one number for each point, or one for each source of error."""
        return [
            str(name)
            for name, variable in self.dataset.data_vars.items()
            if name != "warnings" and set(variable.dims) - {"error"} == {"point"}
        ]


def own_part(point: xr.Dataset, grid: str) -> xr.Dataset | None:
    """A point without the padding of its variable `grid`, or None if it has no such values."""
    if grid not in point or not (is_own := point[grid].notnull()).any():
        return None
    return point.isel({is_own.dims[0]: is_own.values})
