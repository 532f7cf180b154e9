"""From a store's records to a result, and to the files that show it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.campaign.campaign import Campaign
from flows.reading import result_of
from flows.remembering import code_digest, remembered
from flows.reports.result import Result
from flows.reports.writing import write_report
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.errors import InputError
from storage.files import absolute
from storage.store import Store, dataset_digest, digest
from tasks.execute import one_blas_thread

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Reduced:
    """A result and the files of its report. The dataset's attributes say where it is stored."""

    result: Result
    files: list[Path]

    @property
    def dataset(self) -> xr.Dataset:
        return self.result.dataset


def output_folder(out: str | os.PathLike[str] | None, campaign: Campaign, store: Store) -> Path:
    """The folder for tables and figures, made now so that no result finds it unwritable."""
    if "://" in str(out):
        raise InputError("out: it must be a folder on this machine, not a URL")
    folder = Path(absolute(out or Path("results", campaign.slug)))
    if folder.is_relative_to(store.location):
        raise InputError(f"out: {folder} lies within the store; name a folder beside it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out: cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"out: the folder {folder} is not writable")
    return folder


def reduced_dataset(study: Study[Any], ledger: Ledger) -> xr.Dataset:
    """The study's result. One thread computes it, so that its digits are the same everywhere."""
    with one_blas_thread():
        return study.reduce(ledger)


def reduce(
    study: Study[Any], ledger: Ledger, out: Path, formats: Sequence[str], reuse: bool = False
) -> Reduced:
    """Reduce the records, keep the result in the store, and write its report into `out`.

    With `reuse`, neither the result nor the figures in `out` are made again if nothing has changed.
    """
    afresh, store = partial(reduced_dataset, study, ledger), ledger.store
    dataset = remembered(study, ledger, afresh) if reuse else afresh()
    try:
        group = store.keep_result(study.campaign.slug, dataset)
    except OSError:  # a read-only or full store can still be reported on
        group = ""
    result = result_of(dataset.assign_attrs(store=store.location, group=group))
    stamp = f"nlce-flow {digest([dataset_digest(dataset), code_digest()])}"
    return Reduced(result, write_report(result, out, formats, stamp, keep_figures=reuse))
