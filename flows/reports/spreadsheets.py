"""A result as CSV tables, one row for each point and whatever else its numbers depend on."""

import csv
import io
from typing import Any

import numpy as np
import xarray as xr

from flows.reports import view

_BAND = ["k_over_pi", "omega", "omega_error"]
# For each kind and table: the dimensions of a row, and its variables.
_TABLES: dict[str, dict[str, tuple[list[str], list[str]]]] = {
    "expansion": {
        "dispersion": (
            ["k", "band"],
            [
                *_BAND,
                "omega_extrapolated",
                "omega_extrapolated_error",
                "omega_exact",
                "spectral_weight",
                "spectral_weight_error",
            ],
        ),
        "points": (
            [],
            [
                "energy_per_site",
                "energy_error",
                "energy_extrapolated",
                "energy_extrapolated_error",
                "gap",
                "gap_error",
                "gap_extrapolated",
                "gap_extrapolated_error",
                "shots",
            ],
        ),
        "orders": (["order"], ["max_sites", "energy_by_order", "gap_by_order"]),
        "hopping": (
            ["hop", "from_site", "to_site"],
            ["hopping_offset", "hopping_real", "hopping_imag"],
        ),
    },
    "cluster": {
        "points": (
            [],
            [
                "ground_energy",
                "ground_energy_error",
                "ground_energy_exact",
                "matrix_deviation",
                "residual",
                "evaluations",
                "two_qubit_gates",
                "shots",
            ],
        ),
        "levels": (["level"], ["excitations", "excitations_error", "excitations_exact"]),
    },
    "wannier": {
        "dispersion": (
            ["k", "band"],
            [*_BAND, "omega_exact", "momentum_weight", "momentum_weight_error"],
        ),
        "points": (
            [],
            [
                "ground_energy",
                "ground_energy_error",
                "gap",
                "gap_error",
                "mean_omega",
                "mean_omega_error",
                "fourier_coefficient",
                "fourier_coefficient_error",
                "weight",
                "weight_error",
                "weight_exact",
                "shots",
            ],
        ),
        "profile": (["site"], ["magnetisation"]),
        "restarts": (["restart"], ["restart_weight", "phase_spread"]),
    },
    "tangent": {
        "levels": (
            ["level"],
            ["energy", "energy_error", "k_over_pi", "parity", "spin", "pole_weight"],
        )
    },
}
_COUNTED = ("band", "level", "site", "restart", "from_site", "to_site")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(value + 0.0).removesuffix(".0")
    text = str(value)
    # A spreadsheet would run text that starts like a formula.
    return "'" + text if isinstance(value, str) and text[:1] in tuple("=+-@\t\r") else text


def _table(result: xr.Dataset, dimensions: list[str], names: list[str]) -> str | None:
    present = [name for name in names if name in result]
    if not set(dimensions) <= set(result.dims) or not present:
        return None
    sizes = {dimension: result.sizes[dimension] for dimension in ("point", *dimensions)}
    indices = dict(
        zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), -1), strict=True)
    )
    settings, codes = view.settings(result), view.warnings_of(result)
    columns = [(name, [settings[n][name] for n in indices["point"]]) for name in settings[0]]
    columns += [(name, indices[name].tolist()) for name in dimensions if name in _COUNTED]
    known = np.zeros(len(indices["point"]), bool)
    for name in present:
        variable = result[name].variable
        parts = {name: variable}
        if "error" in variable.dims:
            parts = {
                f"{name}_{kind}": variable.isel(error=n)
                for n, kind in enumerate(result["error"].values)
            }
        if "axis" in variable.dims:
            parts = {f"{name}_{n + 1}": variable.isel(axis=n) for n in range(result.sizes["axis"])}
        for title, part in parts.items():
            spread = xr.Variable(tuple(sizes), np.zeros(tuple(sizes.values()))) + part
            values = spread.values.ravel()
            columns.append((title, values.tolist()))
            known |= np.isfinite(values) & ("point" in part.dims)
    columns.append(("warnings", [" ".join(codes[n]) for n in indices["point"]]))
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(title for title, _ in columns)
    rows = zip(*(values for _, values in columns), strict=True)
    writer.writerows(map(_text, row) for row, keep in zip(rows, known, strict=True) if keep)
    return output.getvalue() if known.any() else None


def tables(result: xr.Dataset) -> dict[str, str]:
    found = {
        name: _table(result, *layout) for name, layout in _TABLES[result.attrs["kind"]].items()
    }
    return {name: text for name, text in found.items() if text}
