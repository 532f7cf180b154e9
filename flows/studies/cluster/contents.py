"""The numbers that a report on a single cluster holds: in CSV, in JSON and in the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from flows.reports.document import json_fields
from flows.reports.result import Column, Result, Spreadsheet

if TYPE_CHECKING:
    import xarray as xr


SPREADSHEETS = {
    "points": Spreadsheet(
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
            "qpu_seconds_used",
        ],
    ),
    "levels": Spreadsheet(["level"], ["excitations", "excitations_error", "excitations_exact"]),
}


def point_json(point: xr.Dataset) -> dict[str, Any]:
    """One point's levels beside the exact ones."""
    found = (
        "ground_energy",
        "ground_energy_error",
        "energy_per_site",
        "excitations",
        "excitations_error",
    )
    exact = ("ground_energy_exact", "excitations_exact", "energy_deviation", "matrix_deviation")
    return json_fields(point, *found, *exact, "residual")


def columns(result: Result) -> dict[str, Column]:
    """The summary shows the ground energy, and how far it and H_eff lie from the exact ones."""
    return {
        "ground energy": Column("ground_energy", "ground_energy_error"),
        "off exact by": Column("energy_deviation"),
        "H_eff off by": Column("matrix_deviation"),
    }
