"""A result as the JSON of `--json`. Whatever is missing or cannot be estimated is null."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from flows.campaign.references import describe_reference
from flows.reports.result import Result

if TYPE_CHECKING:
    import xarray as xr


_COUNTS = ("evaluations", "two_qubit_gates", "shots")


class _Tidy(list[Any]):
    """A list that needs no more tidying. Most of a document's numbers lie in such."""


def json_numbers(values: Any) -> Any:
    """A number or an array as nested lists. An array of which nothing is known is one null."""
    array = np.asarray(values, dtype=float)
    if array.ndim and array.size and np.isnan(array).all():
        return None
    tidy: Any = array + 0.0
    if not (is_finite := np.isfinite(array)).all():
        tidy = np.where(is_finite, tidy, np.array(None))
    return _Tidy(tidy.tolist()) if array.ndim else tidy.tolist()


def _tidied(value: Any) -> Any:
    """A document with null for every number that is not finite, and with 0.0 for -0.0."""
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, list | tuple) and not isinstance(value, _Tidy):
        return [_tidied(item) for item in value]
    if isinstance(value, dict):
        return {key: _tidied(item) for key, item in value.items()}
    return value


def json_fields(point: xr.Dataset, *names: str) -> dict[str, Any]:
    """These variables of a point as JSON. An error becomes one entry for each of its sources."""
    found: dict[str, Any] = {}
    for name in names:
        if name not in point:
            found[name] = None
        elif "error" in (variable := point.variables[name]).dims:
            sources = point.variables["error"].values
            found[name] = dict(zip(sources, map(json_numbers, variable.values), strict=True))
        else:
            found[name] = json_numbers(variable.values)
    return found


def _all_fields(point: xr.Dataset) -> dict[str, Any]:
    names = (str(name) for name in point.data_vars if name not in ("warnings", *_COUNTS))
    return json_fields(point, *names)


def _seconds(point: xr.Dataset) -> dict[str, Any]:
    """What a measured point has cost."""
    if "shots" not in point or not np.isfinite(point["shots"]):
        return {}
    return {
        "qpu_seconds": {name: float(point[f"qpu_seconds_{name}"]) for name in ("estimated", "used")}
    }


def document(result: Result, tasks: dict[str, int] | None = None) -> dict[str, Any]:
    """The whole JSON of a result: the fields that all kinds share, and those of its layout."""
    dataset = result.dataset
    top = {name: dataset.attrs[name] for name in ("name", "kind", "store", "group")}
    top["energy_unit"] = result.campaign.model.energy_unit
    if "k" in dataset.dims and "k_over_pi" in dataset:
        top["k_over_pi"] = dataset["k_over_pi"].values.tolist()
    if "hkl" in dataset.coords:
        top["hkl"] = dataset["hkl"].values.tolist()
    if tasks is not None:
        top["tasks"] = tasks
    top |= result.layout.campaign_json(dataset)
    if result not in _points:
        _points[result] = _Tidy(map(_tidied, _point_documents(result)))
    tidied: dict[str, Any] = _tidied(top | {"notes": result.notes, "points": _points[result]})
    return tidied


# A run both writes and prints its document, whose points take seconds in a large sweep.
_points: WeakKeyDictionary[Result, _Tidy] = WeakKeyDictionary()


def _point_documents(result: Result) -> Iterator[dict[str, Any]]:
    point_json = result.layout.point_json or _all_fields
    has_reference = result.campaign.method_table.references != "polarised"
    for planned, point, warnings in zip(
        result.campaign.points, result.points, result.warnings, strict=True
    ):
        counts = {name: float(point.variables[name].values) for name in _COUNTS if name in point}
        yield (
            {"couplings": planned.couplings}
            | ({"solver": planned.swept} if planned.swept else {})
            | point_json(point)
            | {name: int(count) for name, count in counts.items() if math.isfinite(count)}
            | _seconds(point)
            | (
                {"reference": describe_reference(planned.model, result.campaign.model.geometry)}
                if has_reference
                else {}
            )
            | {"warnings": [{"code": code, "message": text} for code, text in warnings.items()]}
        )
