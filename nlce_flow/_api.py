"""Campaigns from Python."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from flows.campaign.file import Source
from flows.engine.preparation import prepare_run
from flows.run import finish_run

if TYPE_CHECKING:
    from distributed import Client


def run_campaign(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    inline: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Run or continue a campaign, given as a file or as a mapping of the same tables.

    The options are those of `nlce run`. Bad input raises `InputError` before any work. If tasks
    fail, the others finish and are stored, and `WorkFailedError` is raised, as it is if the run is
    cancelled in Prefect.

    With a Dask `client`, the tasks run on its cluster and `[compute]` is not used. The client stays
    open. One that merely exists in the program is never used.
    """
    return _finished(
        campaign,
        store=store,
        out=out,
        workers=workers,
        scheduler=scheduler,
        inline=inline,
        client=client,
    )


def fit_campaign(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    inline: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Fit the couplings that a campaign's `[fit]` table names to its measured modes.

    It does what `nlce fit` does, with the options and the errors of `run_campaign`. The dataset is
    that of the best couplings. It also has `fit_value`, `fit_error` and `fit_systematic` along the
    dimension `fit_coupling`, and `fit_covariance`, `fit_chi2` and `fit_rms`. In a mapping, files
    are looked for in the current folder.
    """
    return _finished(
        campaign,
        store=store,
        out=out,
        workers=workers,
        scheduler=scheduler,
        inline=inline,
        client=client,
        is_fit=True,
    )


def _finished(campaign: Source, **options: Any) -> xr.Dataset:
    run = prepare_run(campaign, **options)
    dataset = finish_run(run).dataset
    run.raise_for_failures()
    return dataset.assign_attrs(run.schedule.tally.counts)
