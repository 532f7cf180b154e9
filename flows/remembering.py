"""A reduction that took long is remembered, so that a run with nothing new need not repeat it."""

from __future__ import annotations

import contextlib
import hashlib
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.record import Record
from storage.store import digest
from tasks.execute import versions

if TYPE_CHECKING:
    import xarray as xr

WORTHWHILE_SECONDS = 2.0


@cache
def code_digest() -> str:
    """A hash of the code that turns records into figures. A version number would miss edits."""
    root, hashed = Path(__file__).resolve().parent.parent, hashlib.sha256()
    for package in ("flows", "nlce", "quantum", "tasks"):
        for path in sorted((root / package).rglob("*.py")):
            hashed.update(path.read_bytes())
    return hashed.hexdigest()


def remembered(study: Study[Any], ledger: Ledger, reduce: Callable[[], xr.Dataset]) -> xr.Dataset:
    """What `reduce` gives, or gave for the same campaign, records, code and libraries.

    The ledger must have been asked for all of the study's jobs. A device's bills lie outside the
    records, so a campaign that has one is always reduced again.
    """
    if study.campaign.device:
        return reduce()
    shelf, known = ledger.store.shelf("reductions"), ledger.fingerprints()
    # The order of keys sets the order of points, so the tables go in as text.
    name = digest([repr(study.campaign.tables), known, code_digest(), versions()])
    if record := shelf.get(name):
        return _dataset_from(record)
    start, dataset = time.monotonic(), reduce()
    # A reduction that has read further records depends on more than its name says.
    if time.monotonic() - start > WORTHWHILE_SECONDS and ledger.fingerprints() == known:
        with contextlib.suppress(OSError):
            shelf.put(name, _record_of(dataset))
    return dataset


def _record_of(dataset: xr.Dataset) -> Record:
    """A dataset with its types and the order of its variables, which Zarr would not keep."""
    arrays, variables = {}, []
    for number, (name, variable) in enumerate(dataset.variables.items()):
        about = {"name": name, "dims": variable.dims, "shape": variable.shape}
        if variable.dtype.kind in "biufc":
            arrays[str(number)] = variable.values
        else:
            about |= {"words": variable.values.tolist(), "type": variable.values.dtype.str}
        variables.append(about | {"attrs": variable.attrs})
    facts = {"variables": variables, "coordinates": list(dataset.coords), "attrs": dataset.attrs}
    return Record(arrays, facts)


def _dataset_from(record: Record) -> xr.Dataset:
    import numpy as np
    import xarray as xr

    variables = {}
    for number, about in enumerate(record.facts["variables"]):
        values = record.arrays.get(str(number))
        values = np.array(about["words"], about["type"]) if values is None else values
        variables[about["name"]] = about["dims"], values.reshape(about["shape"]), about["attrs"]
    return xr.Dataset(variables, attrs=record.facts["attrs"]).set_coords(
        record.facts["coordinates"]
    )
