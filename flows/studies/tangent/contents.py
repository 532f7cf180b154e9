"""The numbers that a report on a torus's levels holds: in CSV, in JSON and in the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.document import json_fields
from flows.reports.result import Column, Result, Spreadsheet

if TYPE_CHECKING:
    import xarray as xr


SPREADSHEETS = {
    "levels": Spreadsheet(
        ["level"], ["energy", "energy_error", "k_over_pi", "parity", "spin", "pole_weight"]
    ),
}


def point_json(point: xr.Dataset) -> dict[str, Any]:
    """One point's ground energy and its levels, each with the quantum numbers that it has."""
    levels = []
    if "energy" in point:
        names = ("energy", "k_over_pi", "parity", "spin", "pole_weight")
        columns = [*(point[name].values for name in names), point["energy_error"].values.T]
        for energy, k, parity, spin, weight, errors in zip(*columns, strict=True):
            if np.isfinite(energy):
                conserved = {
                    name: int(value) if value.is_integer() else float(value)
                    for name, value in (("parity", parity), ("spin", spin))
                    if np.isfinite(value)
                }
                error = dict(zip(point["error"].values, errors.tolist(), strict=True))
                level = {"energy": float(energy), "k_over_pi": k.tolist(), **conserved}
                levels.append(level | {"weight": float(weight), "energy_error": error})
    return json_fields(point, "ground_energy", "ground_energy_error", "energy_per_site") | {
        "levels": levels or None
    }


def columns(result: Result) -> dict[str, Column]:
    """The summary shows the ground energy and the next three levels."""
    levels = range(1, min(4, result.dataset.sizes.get("level", 0)))
    return {"ground energy": Column("ground_energy", "ground_energy_error")} | {
        f"level {n}": Column("energy", "energy_error", (n,)) for n in levels
    }
