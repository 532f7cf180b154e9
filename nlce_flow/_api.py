"""Campaigns from Python."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from flows.run import Run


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
    run = Run(campaign, store=store, out=out, workers=workers, scheduler=scheduler, inline=inline)
    dataset = run.finish().dataset
    run.raise_for_failures()
    return dataset.assign_attrs(run.schedule.tally.counts)
