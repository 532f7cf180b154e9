"""The short table that ends a run."""

import math
from typing import Any

import numpy as np
import xarray as xr

from flows.reports import view
from nlce.arrays import Reals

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
    """Systematic errors add up, and the statistical one joins them in quadrature."""
    values = errors.transpose("error", ...).values
    result: Reals = np.hypot(values[:-1].sum(axis=0), values[-1])
    return result


def _cell(point: xr.Dataset, scale: float, name: str, errors: str | None, *index: int) -> str:
    if name not in point:
        return "–"
    value = float(point[name].values[index])
    if errors is None:
        return f"{value:z.6g}" if math.isfinite(value) else "–"
    if errors not in point:
        return with_error(value, math.nan, scale)
    error = total_error(point[errors]) if "error" in point[errors].dims else point[errors].values
    return with_error(value, float(error[index]), scale)


def _momenta(result: xr.Dataset) -> dict[str, int]:
    """A few columns of k: the labelled points if they are there, otherwise the first."""
    k, lattice = result["k_over_pi"].values, view.campaign_of(result).model.geometry
    found = {
        name: int(hits[0])
        for name, corner in lattice.path
        if len(hits := np.flatnonzero(np.abs(k - corner).max(axis=1) < 1e-9))
    }
    named = {",".join(f"{x:.3g}" for x in momentum) + " π": n for n, momentum in enumerate(k[:3])}
    return found if len(found) > 1 else named


def _columns(result: xr.Dataset) -> dict[str, tuple[str, str | None, *tuple[int, ...]]]:
    kind = result.attrs["kind"]
    columns: dict[str, tuple[str, str | None, *tuple[int, ...]]] = {}
    if kind == "expansion":
        columns["energy per site"] = "energy_per_site", "energy_error"
    else:
        columns["ground energy"] = "ground_energy", "ground_energy_error"
    if "omega" in result and result["omega"].notnull().any():
        columns |= {
            f"ω({name})": ("omega", "omega_error", n, 0) for name, n in _momenta(result).items()
        }
        if kind == "expansion":
            columns |= {
                "gap": ("gap", "gap_error"),
                "extrapolated": ("gap_extrapolated", "gap_extrapolated_error"),
            }
        else:
            columns |= {"mean ω": ("mean_omega", None), "weight": ("weight", None)}
    if kind == "cluster":
        columns |= {
            "off exact by": ("energy_deviation", None),
            "H_eff off by": ("matrix_deviation", None),
        }
    if kind == "tangent" and "energy" in result:
        levels = range(1, min(4, result.sizes["level"]))
        columns |= {f"level {n}": ("energy", "energy_error", n) for n in levels}
    return columns


def summary_table(result: xr.Dataset) -> list[list[str]]:
    """The header, then one row for each point. With several bands, ω is the lowest."""
    columns = _columns(result)
    rows = zip(view.labels(result), view.points(result), view.energy_scales(result), strict=True)
    return [["point", *columns]] + [
        [label, *(_cell(point, scale, *column) for column in columns.values())]
        for label, point, scale in rows
    ]


def error_lines(result: xr.Dataset) -> list[str]:
    """What the errors in brackets are made of, and what else belongs under the table."""
    lines: list[str] = []
    for title, name in (("ω", "omega_error"), ("the energy per site", "energy_error")):
        if (
            not lines
            and name in result
            and result.attrs["kind"] != "tangent"
            and result[name].notnull().any()
        ):
            worst = result[name].max([d for d in result[name].dims if d != "error"])
            parts = (
                f"{kind} {x:.1e}".replace("nan", "unknown")
                for kind, x in zip(worst["error"].values, worst.values, strict=True)
            )
            lines.append(f"Largest errors in {title}: {', '.join(parts)}.")
    if "critical_coupling" in result:
        critical = result["critical_coupling"]
        lines.append(
            f"The extrapolated gap closes at {critical.attrs['coupling']} = {float(critical):.4g}."
        )
    return lines + view.notes(result)


def warning_lines(result: xr.Dataset) -> list[str]:
    warnings = distinct_warnings(view.labels(result), view.warnings_of(result))
    return [warning_line(warning, result.sizes["point"]) for warning in warnings]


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
    labels = warning["points"]
    subject = "every point" if len(labels) == all_points > 1 else "; ".join(labels)
    return f"{subject}: {warning['message']} [{warning['code']}]".removeprefix(": ")
