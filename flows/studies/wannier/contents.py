"""The numbers that a report on a ring's band holds: in CSV, in JSON and in the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from flows.reports.document import json_fields
from flows.reports.result import Column, Result, Spreadsheet
from flows.reports.summary import band_columns

if TYPE_CHECKING:
    import xarray as xr


SPREADSHEETS = {
    "dispersion": Spreadsheet(
        ["k", "band"],
        [
            "k_over_pi",
            "omega",
            "omega_error",
            "omega_exact",
            "momentum_weight",
            "momentum_weight_error",
        ],
    ),
    "points": Spreadsheet(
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
    "profile": Spreadsheet(["site"], ["magnetisation"]),
    "restarts": Spreadsheet(["restart"], ["restart_weight", "phase_spread"]),
}


def point_json(point: xr.Dataset) -> dict[str, Any]:
    """One point's band, its averages, and its Wannier state."""
    band = (
        "ground_energy",
        "ground_energy_error",
        "energy_per_site",
        "omega",
        "omega_error",
        "omega_exact",
    )
    state = (
        "weight",
        "weight_error",
        "weight_exact",
        "momentum_weight",
        "momentum_weight_error",
        "magnetisation",
        "restart_weight",
        "phase_spread",
    )
    moments = ("mean_omega", "mean_omega_error", "fourier_coefficient", "fourier_coefficient_error")
    return json_fields(point, *band, "gap", "gap_error", *moments, *state)


def columns(result: Result) -> dict[str, Column]:
    """The summary shows the ground energy and, if the band is known, a few ω and the weight."""
    energy = {"ground energy": Column("ground_energy", "ground_energy_error")}
    if not (band := band_columns(result)):
        return energy
    return {
        **energy,
        **band,
        "mean ω": Column("mean_omega", "mean_omega_error"),
        "weight": Column("weight", "weight_error", is_energy=False),
    }
