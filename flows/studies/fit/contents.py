"""What a fit adds to the result of its best point: its variables, its JSON and its summary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.reports.document import json_numbers
from flows.reports.result import Spreadsheet
from flows.reports.summary import with_error
from flows.studies.expansion.study import ExpansionStudy
from flows.studies.fit.path import laid_out
from flows.studies.fit.trials import bands_of
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from nlce.fitting.search import Minimum, Search
from nlce.fitting.verdict import chi2_of, rms_of, verdict_on

if TYPE_CHECKING:
    import xarray as xr

_MOMENTA = ("fit_h", "fit_k", "fit_l")
SPREADSHEETS = {
    "fit": Spreadsheet(["fit_coupling"], ["fit_value", "fit_error", "fit_systematic"]),
    "residuals": Spreadsheet(
        ["fit_mode"],
        [*_MOMENTA, "fit_energy", "fit_energy_error", "fit_omega", "fit_residual", "fit_band"],
    ),
}


def fit_row(
    best: ExpansionStudy,
    ledger: Ledger,
    search: Search,
    orders: Sequence[int],
    minima: Sequence[Minimum],
) -> Row:
    """The fit's numbers. Until every order has its minimum, only the finished orders have any."""
    assert best.campaign.fit
    row, modes, count = Row(), search.modes, len(search.sizes)
    by_order = np.full((len(orders), count + 2), np.nan)
    for values, minimum in zip(by_order, minima, strict=False):
        values[:] = *minimum.couplings, chi2_of(search, minimum), rms_of(search, minimum)
    row.add("fit_order", "fit_coupling", fit_value_by_order=by_order[:, :count])
    row.add("fit_order", fit_max_sites=orders, fit_chi2_by_order=by_order[:, -2])
    row.add("fit_order", fit_rms_by_order=by_order[:, -1])
    row.add("fit_coupling", fit_value=by_order[-1, :count])
    row.add(fit_chi2=by_order[-1, -2], fit_rms=by_order[-1, -1])
    row.add("fit_mode", **dict(zip(_MOMENTA, modes.hkl.T, strict=False)), fit_energy=modes.energy)
    if modes.error:
        row.add("fit_mode", fit_energy_error=modes.error)
    if len(minima) < len(orders):
        row.warnings["fit-incomplete"] = (
            "clusters are missing or have failed, so the fit has no result, and the couplings "
            "shown are its start; `nlce fit` goes on with it"
        )
        return row
    last, shifts = minima[-1], np.zeros(len(modes.h))
    if best.points[0].solver.method != "ed":
        shifts = bands_of(best, ledger, modes.hkl, refined=True).at(last.matched) - last.energies
    verdict = verdict_on(search, minima, shifts, best.campaign.fit.free)
    row.warnings = verdict.warnings
    row.add("fit_coupling", fit_error=np.sqrt(verdict.covariance.diagonal()))
    row.add("fit_coupling", fit_systematic=verdict.systematic)
    row.add("fit_coupling", "fit_other", fit_covariance=verdict.covariance)
    if len(verdict.unfixed):
        row.add("fit_combination", "fit_coupling", fit_unfixed=verdict.unfixed)
    row.add("fit_mode", fit_omega=last.energies, fit_band=last.matched)
    path = laid_out(best.campaign.zone, modes.hkl)
    row.add("fit_mode", fit_residual=modes.energy - last.energies, fit_place=path.places)
    row.add("fit_curve", fit_curve_place=path.curve_places)
    row.add("fit_curve", "band", fit_curve_omega=bands_of(best, ledger, path.curve).omega)
    return row


def fit_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The top-level field `fit`. The covariance has the couplings in the order of `free`."""
    point, names = dataset.isel(point=0), dataset["fit_coupling"].values.tolist()

    def by_name(values: Any) -> dict[str, Any]:
        return dict(zip(names, map(json_numbers, values), strict=True))

    def of(name: str) -> Any:
        return json_numbers(point[f"fit_{name}"].values) if f"fit_{name}" in point else None

    parts = {part: of(part) or [None] * len(names) for part in ("value", "error", "systematic")}
    orders = zip(
        *(
            point[f"fit_{name}"].values
            for name in ("max_sites", "value_by_order", "chi2_by_order", "rms_by_order")
        ),
        strict=True,
    )
    fit = {
        "free": names,
        "couplings": {
            name: {part: values[number] for part, values in parts.items()}
            for number, name in enumerate(names)
        },
        **{name: of(name) for name in ("covariance", "chi2", "rms")},
        "degrees_of_freedom": point.sizes["fit_mode"] - len(names),
        "has_errors": "fit_energy_error" in point,
        "unfixed": list(map(by_name, of("unfixed") or ())),
        "orders": [
            {"max_sites": int(sites), "couplings": by_name(values), "chi2": chi2, "rms": rms}
            for sites, values, chi2, rms in orders
        ],
        "modes": {name: of(name) for name in ("energy", "omega", "residual", "band")},
    }
    return {"fit": fit}


def fit_remarks(dataset: xr.Dataset) -> list[str]:
    """The lines under the summary that give the couplings and the quality of the fit."""
    if "fit_error" not in (point := dataset.isel(point=0)):
        return []
    count, names = point.sizes["fit_mode"], point["fit_coupling"].values
    quality = f"an rms of {float(point['fit_rms']):.3g}"
    if "fit_energy_error" in point:
        quality += (
            f" and χ² = {float(point['fit_chi2']):.4g} for {count - len(names)} degrees of freedom"
        )
    else:
        quality += ", from which the errors follow"
    columns = (point[f"fit_{part}"].values for part in ("value", "error", "systematic"))
    return [f"The fit of {count} modes has {quality}:"] + [
        f"  {name} = {with_error(value, error)}, with a systematic error of {shift:.2g}".replace(
            "of nan", "that is unknown"
        )
        for name, value, error, shift in zip(names, *columns, strict=True)
    ]
