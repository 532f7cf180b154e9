"""From a store's records to a result, and to the files that show it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from flows.campaign.campaign import Campaign
from flows.studies.study import Ledger, Study
from nlce.errors import InputError
from storage.files import absolute
from storage.store import Store
from tasks.execute import one_blas_thread


@dataclass(frozen=True)
class Reduced:
    """The dataset's attributes say where in the store it is kept."""

    dataset: xr.Dataset
    files: list[Path]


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
    with one_blas_thread():
        return study.reduce(ledger)


def reduce(study: Study[Any], ledger: Ledger, out: Path) -> Reduced:
    from flows.reports.files import write_report

    dataset, store = reduced_dataset(study, ledger), ledger.store
    try:
        group = store.keep_result(study.campaign.slug, dataset)
    except OSError:  # a read-only or full store can still be reported on
        group = ""
    dataset = dataset.assign_attrs(store=store.location, group=group)
    return Reduced(dataset, write_report(dataset, out))
