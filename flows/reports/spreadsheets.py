"""A result as CSV tables, one row for each point and whatever else its numbers depend on."""

from __future__ import annotations

import csv
import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.result import Result, Spreadsheet

if TYPE_CHECKING:
    import xarray as xr


# Along these dimensions, a row's index has a column of its own.
_COUNTED = ("band", "level", "site", "restart", "from_site", "to_site")
_FORMULA = tuple("=+-@\t\r")


def _text(value: Any) -> str:
    """One cell: a number with all its digits, nothing for NaN, or text that is safe to open."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value + 0.0).removesuffix(".0")
    text = str(value)
    # A spreadsheet would run text that starts like a formula.
    return "'" + text if isinstance(value, str) and text.startswith(_FORMULA) else text


def _parts(dataset: xr.Dataset, name: str) -> dict[str, xr.Variable]:
    """A variable's columns by title: one for each component and each source of error."""
    parts = {name: dataset[name].variable}
    for dimension in ("axis", "component", "error"):
        if dimension in dataset[name].dims:
            labels = (
                dataset[dimension].values + 1 if dimension == "axis" else dataset[dimension].values
            )
            parts = {
                f"{title}_{label}": part.isel({dimension: number})
                for title, part in parts.items()
                for number, label in enumerate(labels)
            }
    return parts


def _table(result: Result, spreadsheet: Spreadsheet) -> str | None:
    """One table as CSV, or None if it has no numbers. Rows without any are left out."""
    import xarray as xr

    dataset, (dimensions, names) = result.dataset, spreadsheet
    present = [name for name in names if name in dataset]
    if not set(dimensions) <= set(dataset.dims) or not present:
        return None
    sizes = {dimension: dataset.sizes[dimension] for dimension in ("point", *dimensions)}
    indices = dict(
        zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), -1), strict=True)
    )
    settings, codes = result.settings, result.warnings
    columns = [(name, [settings[n][name] for n in indices["point"]]) for name in settings[0]]
    columns += [(name, indices[name].tolist()) for name in dimensions if name in _COUNTED]
    labelled = (name for name in dimensions if name in dataset.coords)
    columns += [(name, dataset[name].values[indices[name]].tolist()) for name in labelled]
    known = np.zeros(len(indices["point"]), bool)
    for name in present:
        parts = _parts(dataset, name)
        for title, part in parts.items():
            spread = xr.Variable(tuple(sizes), np.zeros(tuple(sizes.values()))) + part
            values = spread.values.ravel()
            columns.append((title, values.tolist()))
            known |= np.isfinite(values) & ("point" in part.dims)
    if unit := result.campaign.model.energy_unit:
        columns.append(("energy_unit", [unit] * len(known)))
    columns.append(("warnings", [" ".join(codes[n]) for n in indices["point"]]))
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(title for title, _ in columns)
    rows = zip(*(values for _, values in columns), strict=True)
    writer.writerows(map(_text, row) for row, keep in zip(rows, known, strict=True) if keep)
    return output.getvalue() if known.any() else None


def tables(result: Result) -> dict[str, str]:
    """The text of each CSV table that has any numbers, by the table's name."""
    spreadsheets = result.layout.spreadsheets
    if spreadsheets is None:
        spreadsheets = {"points": Spreadsheet([], result.single_numbers)}
    found = {name: _table(result, spreadsheet) for name, spreadsheet in spreadsheets.items()}
    return {name: text for name, text in found.items() if text}
