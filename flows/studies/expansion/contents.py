"""The numbers that a report on an expansion holds: in CSV, in JSON and in the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.document import json_fields, json_numbers
from flows.reports.result import Column, Result, Spreadsheet
from flows.reports.summary import band_columns
from flows.studies.expansion import neutrons, spectra

if TYPE_CHECKING:
    import xarray as xr


_QUANTUM_NUMBERS = ("band_sz", "band_spin", "gap_sz")
SPREADSHEETS = {
    "dispersion": Spreadsheet(
        ["k", "band"],
        [
            "k_over_pi",
            "hkl",
            "omega",
            "omega_error",
            "omega_extrapolated",
            "omega_extrapolated_error",
            "omega_exact",
            "spectral_weight",
            "spectral_weight_error",
            "band_sz",
            "band_spin",
            "neutron_weight",
            "neutron_weight_error",
        ],
    ),
    "moments": Spreadsheet(["site"], ["moment_cell", "moments", "moments_error"]),
    "points": Spreadsheet(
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
            "qpu_seconds_used",
        ],
    ),
    "orders": Spreadsheet(["order"], ["max_sites", "energy_by_order", "gap_by_order"]),
    "hopping": Spreadsheet(
        ["hop", "from_site", "to_site"], ["hopping_offset", "hopping_real", "hopping_imag"]
    ),
    **spectra.SPREADSHEETS,
    **neutrons.SPREADSHEETS,
}


def point_json(point: xr.Dataset) -> dict[str, Any]:
    """One point's values at the last order, their extrapolations, and every lower order."""
    names = (
        "energy_per_site",
        "energy_error",
        "omega",
        "omega_error",
        "spectral_weight",
        "gap",
        "gap_error",
    )
    columns = (point[name].values for name in ("max_sites", "energy_by_order", "omega_by_order"))
    orders = [
        {
            "max_sites": int(sites),
            "energy_per_site": json_numbers(energy),
            "omega": json_numbers(omega),
        }
        for sites, energy, omega in zip(*columns, strict=True)
    ]
    limits = {"energy_per_site": "energy", "omega": "omega", "gap": "gap"}
    extrapolated = {
        name: json_numbers(point[f"{short}_extrapolated"].values) for name, short in limits.items()
    }
    for short in limits.values():
        extrapolated[f"{short}_error"] = json_fields(point, name := f"{short}_extrapolated_error")[
            name
        ]
    return json_fields(
        point, *names, "spectral_weight_error", *_QUANTUM_NUMBERS, "moments", "moments_error"
    ) | {
        "extrapolated": extrapolated,
        "orders": orders,
        **spectra.spectrum_json(point),
        **neutrons.neutron_json(point),
    }


def campaign_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The coupling at which the extrapolated gap closes, if a sweep has found it."""
    if "critical_coupling" not in dataset:
        return {}
    critical = dataset["critical_coupling"]
    return {"critical_coupling": {critical.attrs["coupling"]: float(critical)}}


def remarks(dataset: xr.Dataset) -> list[str]:
    """The lines under the summary about any spectrum, and any critical coupling."""
    critical = campaign_json(dataset).get("critical_coupling", {})
    gap = "extrapolated gap" if dataset["gap_extrapolated"].notnull().any() else "gap"
    unit = dataset["critical_coupling"].attrs.get("unit") if critical else None
    lines = spectra.spectrum_remarks(dataset) + neutrons.neutron_remarks(dataset)
    return lines + [
        f"The {gap} closes at {name} = {value:.4g}{f' {unit}' if unit else ''}."
        for name, value in critical.items()
    ]


def columns(result: Result) -> dict[str, Column]:
    """The summary shows the energy per site and, if a band is known, a few ω and the gap."""
    energy = {"energy per site": Column("energy_per_site", "energy_error")}
    if any(point.model.reference.is_ordered for point in result.campaign.points):
        # The first site's largest component stands for the order; moments.csv has them all.
        axis = int(
            np.nan_to_num(np.abs(result.dataset["moments"].values[:, 0])).max(axis=0).argmax()
        )
        energy[f"⟨S{'xyz'[axis]}⟩ of site 0"] = Column(
            "moments", "moments_error", (0, axis), is_energy=False
        )
    if not (band := band_columns(result)):
        return energy
    return {
        **energy,
        **band,
        "gap": Column("gap", "gap_error"),
        "extrapolated": Column("gap_extrapolated", "gap_extrapolated_error"),
    }
