"""Campaigns from Python."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from flows.engine.preparation import prepare_run
from flows.run import finish_run


def run_campaign(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    inline: bool = False,
) -> xr.Dataset:
    """Run or continue a campaign, given as a file or as a mapping of the same tables.

    The options are those of `nlce run`. Bad input raises `InputError` before any work. If tasks
    fail, the others finish and are stored, and `WorkFailedError` is raised.
    """
    run = prepare_run(
        campaign, store=store, out=out, workers=workers, scheduler=scheduler, inline=inline
    )
    dataset = finish_run(run).dataset
    run.raise_for_failures()
    return dataset.assign_attrs(run.schedule.tally.counts)
