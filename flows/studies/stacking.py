"""From the rows of all points to the one dataset of a campaign."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.campaign.campaign import Campaign, Point
from flows.studies.row import Row

if TYPE_CHECKING:
    import xarray as xr


def stack_rows(campaign: Campaign, rows: list[Row]) -> xr.Dataset:
    """The rows along a new dimension `point`, with the couplings and sweeps as its coordinates."""
    import xarray as xr

    points = campaign.points
    variables: dict[str, Any] = {}
    layout = {name: variable[0] for row in rows for name, variable in row.variables.items()}
    for name, dimensions in layout.items():
        values = [
            np.asarray(row.variables[name][1]) if name in row.variables else None for row in rows
        ]
        variables[name] = (("point", *dimensions), _stacked(values))
    all_dimensions = {"point"}.union(*layout.values())
    for dimension in all_dimensions - {"point"}:
        _even_out(variables, dimension)
    variables["warnings"] = ("point", _column([json.dumps(row.warnings) for row in rows]))
    coordinates = {
        name: ("point", [point.couplings[name] for point in points]) for name in points[0].couplings
    } | {key: ("point", _column([point.swept[key] for point in points])) for key in points[0].swept}
    for name in coordinates.keys() & {*variables, *all_dimensions}:
        coordinates[f"{name}_setting"] = coordinates.pop(name)
    attributes = {
        "name": campaign.name,
        "kind": campaign.kind,
        "campaign": json.dumps(campaign.tables),
        "notes": json.dumps(distinct_notes(points, [row.notes for row in rows])),
    }
    if unit := campaign.model.energy_unit:
        attributes["energy_unit"] = unit
    return xr.Dataset(variables, coordinates, attributes)


def distinct_notes(points: list[Point[Any]], notes: list[list[str]]) -> list[str]:
    """Each note once. One that holds for only some points starts with their labels."""
    labels: dict[str, list[str]] = {}
    for point, of_point in zip(points, notes, strict=True):
        for note in dict.fromkeys(of_point):
            labels.setdefault(note, []).append(point.label)
    return [
        note if len(where) == len(points) else f"{'; '.join(where)}: {note}"
        for note, where in labels.items()
    ]


def _column(values: list[Any]) -> Any:
    numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values) if numeric else np.array([str(value) for value in values], dtype=object)


def _stacked(values: list[Any]) -> Any:
    """One array for all points, with NaN where a point has less or nothing."""
    present = [value for value in values if value is not None]
    shape = np.max([value.shape for value in present], axis=0).astype(int)
    result = np.full((len(values), *shape), np.nan)
    for number, value in enumerate(values):
        if value is not None:
            result[number : number + 1][(..., *map(slice, value.shape))] = value  # type: ignore[index]
    return result


def _even_out(variables: dict[str, Any], dimension: str) -> None:
    """Pad with NaN, so that all variables have the same length along a dimension."""
    users = {name: variable for name, variable in variables.items() if dimension in variable[0]}
    length = max(values.shape[names.index(dimension)] for names, values in users.values())
    for name, (names, values) in users.items():
        pads = [
            (0, length - size if axis == dimension else 0)
            for axis, size in zip(names, values.shape, strict=True)
        ]
        variables[name] = names, np.pad(values, pads, constant_values=np.nan)
