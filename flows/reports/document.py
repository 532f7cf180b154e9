"""A result as the JSON of `--json`. Whatever is missing or cannot be estimated is null."""

import math
from typing import Any

import numpy as np
import xarray as xr

from flows.reports import view


def _plain(values: Any) -> Any:
    array = np.asarray(values, dtype=float)
    if array.ndim and array.size and np.isnan(array).all():
        return None
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _tidied(value: Any) -> Any:
    """A document with null for every number that is not finite, and with 0.0 for -0.0."""
    if isinstance(value, dict):
        return {key: _tidied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tidied(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value


def _picked(point: xr.Dataset, *names: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        if name not in point:
            found[name] = None
        elif "error" in point[name].dims:
            found[name] = dict(
                zip(point["error"].values, map(_plain, point[name].values), strict=True)
            )
        else:
            found[name] = _plain(point[name].values)
    return found


def _expansion(point: xr.Dataset) -> dict[str, Any]:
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
        {"max_sites": int(sites), "energy_per_site": _plain(energy), "omega": _plain(omega)}
        for sites, energy, omega in zip(*columns, strict=True)
    ]
    limits = {"energy_per_site": "energy", "omega": "omega", "gap": "gap"}
    extrapolated = {
        name: _plain(point[f"{short}_extrapolated"].values) for name, short in limits.items()
    }
    for short in limits.values():
        extrapolated[f"{short}_error"] = _picked(point, name := f"{short}_extrapolated_error")[name]
    return _picked(point, *names, "spectral_weight_error") | {
        "extrapolated": extrapolated,
        "orders": orders,
    }


def _cluster(point: xr.Dataset) -> dict[str, Any]:
    found = (
        "ground_energy",
        "ground_energy_error",
        "energy_per_site",
        "excitations",
        "excitations_error",
    )
    exact = ("ground_energy_exact", "excitations_exact", "energy_deviation", "matrix_deviation")
    return _picked(point, *found, *exact, "residual")


def _wannier(point: xr.Dataset) -> dict[str, Any]:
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
    return _picked(point, *band, "gap", "gap_error", *moments, *state)


def _tangent(point: xr.Dataset) -> dict[str, Any]:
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
    return _picked(point, "ground_energy", "ground_energy_error", "energy_per_site") | {
        "levels": levels or None
    }


_POINTS = {"expansion": _expansion, "cluster": _cluster, "wannier": _wannier, "tangent": _tangent}


def document(result: xr.Dataset, tasks: dict[str, int] | None = None) -> dict[str, Any]:
    top = {name: result.attrs[name] for name in ("name", "kind", "store", "group")}
    if "k" in result.dims:
        top["k_over_pi"] = result["k_over_pi"].values.tolist()
    if tasks is not None:
        top["tasks"] = tasks
    if "critical_coupling" in result:
        top["critical_coupling"] = {
            result["critical_coupling"].attrs["coupling"]: float(result["critical_coupling"])
        }
    found = []
    rows = zip(
        view.campaign_of(result).points, view.points(result), view.warnings_of(result), strict=True
    )
    for planned, point, warnings in rows:
        counts = {
            n: int(point[n])
            for n in ("evaluations", "two_qubit_gates", "shots")
            if n in point and np.isfinite(point[n])
        }
        found.append(
            {"couplings": planned.couplings}
            | ({"solver": planned.swept} if planned.swept else {})
            | _POINTS[result.attrs["kind"]](point)
            | counts
            | {"warnings": [{"code": code, "message": text} for code, text in warnings.items()]}
        )
    tidied: dict[str, Any] = _tidied(top | {"notes": view.notes(result), "points": found})
    return tidied
