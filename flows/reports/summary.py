"""The short table that ends a run."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.result import Column, Result
from nlce.arrays import Reals

if TYPE_CHECKING:
    import xarray as xr


_MOST_DIGITS = 10
_DIGITS_WITHOUT_ERROR = 6
# A sum of terms of some size is exact to about this share of that size.
_ROUNDING = 1e-13


def with_error(value: float, error: float, scale: float = 0.0) -> str:
    """A value whose digits follow its error, as in 1.0843(21) or 1.0843(21)e-11.

    An error that is unknown shows as (?), and one too small for the digits shown is left out.
    `scale` is the size of the terms that the value was summed from. Beside it, a value that is
    nothing but rounding shows as 0.
    """
    if not math.isfinite(value):
        return "–"
    known = math.isfinite(error)
    size = max(abs(value), error if known else 0.0)
    if size <= _ROUNDING * scale:
        return "0" if known else "0(?)"
    leading = _power_of_ten(size)
    last, bracket = leading - _DIGITS_WITHOUT_ERROR + 1, "(?)"
    if known:
        last, bracket = leading - _MOST_DIGITS + 1, ""
    is_shown = known and error >= 10.0**last
    if is_shown:
        last = max(last, _power_of_ten(error) - 1)
    power = 0 if -4 <= leading < 6 else leading
    decimals = max(0, power - last)
    if is_shown:
        # The error is rounded up, but 21.000000000000004 must not become 22.
        bracket = f"({math.ceil(round(error / 10.0 ** (power - decimals), 6))})"
    return f"{value / 10.0**power:z.{decimals}f}{bracket}" + f"e{power:+03d}" * bool(power)


def _power_of_ten(size: float) -> int:
    """The power of ten of the leading digit, with 0.9999999999999 counted as 1."""
    return int(f"{size:.{_MOST_DIGITS - 1}e}".partition("e")[2])


def total_error(errors: xr.DataArray) -> Reals:
    """The total error. Systematic errors add up, and those of measuring join in quadrature."""
    systematic, statistical = error_parts(errors)
    result: Reals = np.hypot(systematic, statistical)
    return result


def error_parts(errors: xr.DataArray) -> tuple[Reals, Reals]:
    """The sum of the systematic errors, and that of measuring: from shots and the device's bias.

    A device's bias that cannot be estimated is left out, and a warning says so.
    """
    parts = dict(zip(errors["error"].values, errors.transpose("error", ...).values, strict=True))
    statistical, bias = parts.pop("statistical"), np.nan_to_num(parts.pop("device", 0.0))
    return sum(parts.values(), 0 * bias), np.hypot(statistical, bias)


def _cells(result: Result, column: Column) -> list[str]:
    """One column of the summary: each point's value, with its total error if the column has one."""
    dataset = result.dataset
    at: tuple[Any, ...] = (slice(None), *column.at)
    if column.variable not in dataset:
        return ["–"] * len(result.labels)
    values = dataset[column.variable].values[at].tolist()
    if column.error is None:
        return [f"{value:z.6g}" if math.isfinite(value) else "–" for value in values]
    totals = [math.nan] * len(values)
    if column.error in dataset:
        errors = dataset[column.error]
        totals = (total_error(errors) if "error" in errors.dims else errors.values)[at].tolist()
    scales = (scale * column.is_energy for scale in result.energy_scales)
    return list(map(with_error, values, totals, scales))


def band_columns(result: Result) -> dict[str, Column]:
    """The columns of the lowest band at a few momenta, or none if no ω is known.

    The momenta are the labelled points of the zone if the result has several, or else its first.
    """
    if "omega" not in result.dataset or result.dataset["omega"].isnull().all():
        return {}
    k = result.dataset["k_over_pi"].values
    momenta = {
        name: int(hits[0])
        for name, corner in result.lattice.path
        if len(hits := np.flatnonzero(np.abs(k - corner).max(axis=1) < 1e-9))
    }
    if len(momenta) < min(2, len(result.lattice.path)):
        momenta = {",".join(f"{x:.3g}" for x in first) + " π": n for n, first in enumerate(k[:3])}
    return {
        f"ω({name.strip('()')})": Column("omega", "omega_error", (n, 0))
        for name, n in momenta.items()
    }


def _all_columns(result: Result) -> dict[str, Column]:
    """A column for each single number. A variable named <name>_error is taken as its error."""
    names = result.single_numbers
    return {
        name.replace("_", " "): Column(name, f"{name}_error" if f"{name}_error" in names else None)
        for name in names
        if not name.endswith("_error")
    }


def summary_table(result: Result) -> list[list[str]]:
    """The header, then one row for each point."""
    columns = (result.layout.columns or _all_columns)(result)
    cells = (_cells(result, column) for column in columns.values())
    return [["point", *columns], *map(list, zip(result.labels, *cells, strict=True))]


def error_lines(result: Result) -> list[str]:
    """The lines under the table: what the errors in brackets are made of, remarks and notes."""
    dataset, unit = result.dataset, result.campaign.model.energy_unit
    lines = [f"Energies are in {unit}."] if unit else []
    for quantity, name in result.layout.explained_errors.items():
        if name in dataset and dataset[name].notnull().any():
            worst = dataset[name].max([d for d in dataset[name].dims if d != "error"])
            parts = (
                f"{source} {size:.1e}".replace("nan", "unknown")
                for source, size in zip(worst["error"].values, worst.values, strict=True)
            )
            lines.append(f"Largest errors in {quantity}: {', '.join(parts)}.")
            break
    if "qpu_seconds_used" in dataset:
        estimated, used = (
            dataset[f"qpu_seconds_{name}"].dropna("point", how="all")
            for name in ("estimated", "used")
        )
        told = f"{float(used.sum()):,.0f} s used, " if len(used) == len(estimated) else ""
        lines.append(f"QPU time of these results: {told}{float(estimated.sum()):,.0f} s estimated.")
    return lines + result.layout.remarks(dataset) + result.notes


def warning_lines(result: Result) -> list[str]:
    """One line for each distinct warning of a result."""
    warnings = distinct_warnings(result.labels, result.warnings)
    return [warning_line(warning, len(result.labels)) for warning in warnings]


def distinct_warnings(labels: list[str], warnings: list[dict[str, str]]) -> list[dict[str, Any]]:
    """Each warning once: its `code`, its `message`, and the labels of the `points` that have it."""
    where: dict[tuple[str, str], list[str]] = {}
    for label, of_point in zip(labels, warnings, strict=True):
        for warning in of_point.items():
            where.setdefault(warning, []).append(label)
    return [
        {"code": code, "message": message, "points": points}
        for (code, message), points in where.items()
    ]


def warning_line(warning: dict[str, Any], all_points: int) -> str:
    """One of the `distinct_warnings` as text: the points that have it, its message and its code."""
    labels = warning["points"]
    subject = "every point" if len(labels) == all_points > 1 else "; ".join(labels)
    return f"{subject}: {warning['message']} [{warning['code']}]".removeprefix(": ")
