"""What `transformation = "green"` adds to a result: its variables, its JSON and its summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.document import json_fields, json_numbers
from flows.reports.result import Spreadsheet, own_part
from flows.reports.summary import total_error
from flows.studies.row import Row
from nlce.arrays import Array
from nlce.reduction.green.diagnosis import sum_rule_misses
from nlce.reduction.green.limit import GreenLimit

if TYPE_CHECKING:
    import xarray as xr

MOMENTS = ("zeroth", "first")
SPREADSHEETS = {
    "spectrum": Spreadsheet(
        ["k", "frequency"], ["k_over_pi", "spectrum_omega", "intensity", "intensity_error"]
    ),
    "sum-rules": Spreadsheet(
        ["k"],
        [
            "k_over_pi",
            *(f"{name}_{part}" for name in MOMENTS for part in ("moment", "correlation")),
        ],
    ),
}


def add_spectrum(row: Row, green: GreenLimit, errors: list[Array]) -> None:
    """Add a point's spectrum with these `errors`, its sum rules, and its bands' Sz."""
    spectrum = green.spectrum
    row.add(eta=spectrum.eta, finest_eta=spectrum.finest_eta, gap_sz=green.gap_sz)
    row.add("k", "band", band_sz=green.sz)
    row.add("frequency", spectrum_omega=spectrum.frequencies)
    row.add("k", "frequency", intensity=spectrum.intensity.value)
    row.add("error", "k", "frequency", intensity_error=errors)
    components = spectrum.components.transpose(2, 3, 0, 1)
    row.add("a", "b", "k", "frequency", components=components.real, components_imag=components.imag)
    for name, moment, correlation in zip(
        MOMENTS, spectrum.moments.T, spectrum.correlations.value.T, strict=True
    ):
        row.add("k", **{f"{name}_moment": moment, f"{name}_correlation": correlation})


def with_spectrum(point: xr.Dataset) -> xr.Dataset | None:
    """A point cut down to its own frequencies, or None if it has no spectrum."""
    return own_part(point, "spectrum_omega")


def spectrum_json(point: xr.Dataset) -> dict[str, Any]:
    """The field `spectrum` of a point, for a campaign that has any."""
    if (own := with_spectrum(point)) is None:
        return {"spectrum": None} if "intensity" in point else {}
    rules = {
        name: {
            part: json_numbers(own[f"{name}_{part}"].values) for part in ("moment", "correlation")
        }
        for name in MOMENTS
    }
    return {
        "spectrum": {
            "omega": json_numbers(own["spectrum_omega"].values),
            **json_fields(own, "eta", "finest_eta", "intensity"),
            "error": json_numbers(total_error(own["intensity_error"])),
            "sum_rules": rules,
        }
    }


def spectrum_remarks(dataset: xr.Dataset) -> list[str]:
    """The lines under the summary that give the width, and how well the sum rules hold."""
    if "intensity" not in dataset or not (has := np.isfinite(dataset["eta"].values)).any():
        return []
    points = dataset.isel(point=has)
    moments, correlations = (
        np.stack([points[f"{name}_{part}"].values for name in MOMENTS], axis=-1)
        for part in ("moment", "correlation")
    )
    zeroth, first = sum_rule_misses(moments, correlations).max(axis=0)
    widths = " to ".join(dict.fromkeys(f"{each(points['eta'].values):g}" for each in (min, max)))
    return [
        f"S(k, ω) has the half-width η = {widths}. Its zeroth and first moments meet the ground "
        f"state's correlations to {zeroth:.1e} and {first:.1e} of their size."
    ]
