"""The short table that ends a run."""

import math

import numpy as np
import xarray as xr

from flows.reports import view
from nlce.arrays import Reals


def with_error(value: float, error: float) -> str:
    """1.0843(21): the digits follow the error. One that is unknown shows as (?)."""
    if not math.isfinite(value):
        return "–"
    if not math.isfinite(error):
        return f"{value:.6f}(?)"
    digits = min(10, max(0, 1 - math.floor(math.log10(max(error, 1e-300)))))
    return f"{value:.{digits}f}" + (f"({math.ceil(error * 10**digits)})" if error >= 1e-10 else "")


def total_error(errors: xr.DataArray) -> Reals:
    """Systematic errors add up, and the statistical one joins them in quadrature."""
    values = errors.transpose("error", ...).values
    result: Reals = np.hypot(values[:-1].sum(axis=0), values[-1])
    return result


def _cell(point: xr.Dataset, name: str, errors: str | None, *index: int) -> str:
    if name not in point or (errors and errors not in point):
        return "–"
    value = float(point[name].values[index])
    if errors is None:
        return f"{value:.6g}" if math.isfinite(value) else "–"
    return with_error(value, float(total_error(point[errors])[index]))


def _momenta(result: xr.Dataset) -> dict[str, int]:
    """A few columns of k: the labelled points if they are there, otherwise the first."""
    k, lattice = result["k_over_pi"].values, view.campaign_of(result).model.geometry
    found = {
        name: int(hits[0])
        for name, corner in lattice.path
        if len(hits := np.flatnonzero(np.abs(k - corner).max(axis=1) < 1e-9))
    }
    named = {",".join(f"{x:.3g}" for x in own) + " π": n for n, own in enumerate(k[:3])}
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
            columns |= {"gap": ("gap", "gap_error"), "extrapolated": ("gap_extrapolated", None)}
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
    rows = zip(view.labels(result), view.points(result), strict=True)
    return [["point", *columns]] + [
        [label, *(_cell(point, *column) for column in columns.values())] for label, point in rows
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
    return warnings_as_lines(view.labels(result), view.warnings_of(result))


def warnings_as_lines(labels: list[str], warnings: list[dict[str, str]]) -> list[str]:
    """Each distinct warning once, behind the labels of the points that have it."""
    where: dict[str, list[str]] = {}
    for label, of_point in zip(labels, warnings, strict=True):
        for code, text in of_point.items():
            where.setdefault(f"{text} [{code}]", []).append(label)
    lines = []
    for text, points in where.items():
        subject = "every point" if len(points) == len(labels) > 1 else "; ".join(points)
        lines.append(f"{subject}: {text}" if subject else text)
    return lines
