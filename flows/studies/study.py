"""The questions that every kind of study answers: which jobs it needs, and what they show."""

from __future__ import annotations

import copy
import json
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from flows.campaign.campaign import Campaign, Point
from flows.campaign.slips import slips_of
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.stacking import stack_rows
from nlce.errors import InputError
from nlce.parsing import Table
from nlce.progress import counted
from tasks.problems.problem import Job
from tasks.problems.sources import Source

if TYPE_CHECKING:
    import xarray as xr


_T = TypeVar("_T", bound=Table)
_BIAS_TOO_LARGE = {
    "device-bias": "the device's bias is too large to be estimated for some values, so their error "
    "bars leave it out; lower solver.layers or the number of sites, or use a better device"
}


class Study(ABC, Generic[_T]):
    """A study turns the points of a campaign into jobs, and the jobs' records into a result.

    Its answers depend only on the campaign and on the store, so that a plan, a run and a report
    agree. `index` numbers the points. `epoch` counts the fresh measurements of a campaign with
    `remeasure`. With `of_bias`, what a row calls its statistical error is the device's bias.
    """

    of_bias = False

    def __init__(self, campaign: Campaign, epoch: int = 0) -> None:
        self.campaign, self.epoch = campaign, epoch
        self.points: list[Point[_T]] = campaign.points
        self.lattice = campaign.model.geometry

    @abstractmethod
    def check(self) -> None:
        """Refuse what cannot be run. It must be quick even for absurd input."""

    @abstractmethod
    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """A point's jobs, done or not, parents first. More may follow once these are done."""

    @abstractmethod
    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        """What a point would measure on a device, by name."""

    @abstractmethod
    def row(self, index: int, ledger: Ledger) -> Row:
        """A point's result from the records that exist. What is missing is NaN."""

    def foreseen(self, ledger: Ledger) -> list[Job]:
        """Jobs like the largest to come, so that a machine too small is refused at once."""
        return []

    def outline(self) -> tuple[dict[str, Any], dict[str, str]]:
        """What this kind of study adds to the JSON of `nlce plan`, and to its warnings."""
        return {}, {}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Add what belongs to no single point."""
        return result

    @property
    @abstractmethod
    def size_key(self) -> str:
        """The key to lower when a job is too large."""

    def label(self, index: int, name: str) -> str:
        """The name of a job for people: what it solves, then its point."""
        return f"{name} {self.points[index].label}".strip()

    def all_jobs(self, ledger: Ledger) -> list[Job]:
        """The jobs of all points. A problem that several points share is listed once."""
        found: dict[str, Job] = {}
        for index in range(len(self.points)):
            for job in self.jobs(index, ledger):
                found.setdefault(job.key, job)
        return list(found.values())

    def read_ahead(self, ledger: Ledger) -> None:
        """Fetch the records of all jobs side by side, which saves time on a remote store."""
        ledger.read_ahead(lambda asked: [asked.has(job.problem) for job in self.all_jobs(asked)])

    def reduce(self, ledger: Ledger) -> xr.Dataset:
        """The campaign's result from the records that exist, with the warnings about its input."""
        self.read_ahead(ledger)
        indices = counted(range(len(self.points)), "reducing points")
        rows = [self.row(index, ledger) for index in indices]
        for row, slips in zip(rows, slips_of(self.campaign), strict=True):
            row.warnings, row.notes = slips.warnings | row.warnings, slips.notes + row.notes
        result = self.finish(stack_rows(self.campaign, rows))
        return (
            self._with_device_errors(result, ledger)
            if self.campaign.device and "error" in result.coords
            else result
        )

    def _with_device_errors(self, result: xr.Dataset, ledger: Ledger) -> xr.Dataset:
        """Add the error `device`: 0 without noise, and NaN where it cannot be estimated.

        A statistical error is the spread of a value over copies of the measured matrices. Over the
        copies that stand for the bias, the same reduction gives this error, for any kind of study.
        """
        import xarray as xr

        errors = result[[name for name in result.data_vars if "error" in result[name].dims]]
        bias = 0 * errors.sel(error=["statistical"])
        if self.campaign.device and self.campaign.device.is_noisy:
            twin = copy.copy(self)
            twin.of_bias = True
            rows = [twin.row(index, ledger) for index in range(len(self.points))]
            spread = twin.finish(stack_rows(self.campaign, rows))[list(errors)].sel(
                error=["statistical"]
            )
            is_known = xr.DataArray([row.knows_bias for row in rows], dims="point")
            spread = spread.reindex_like(bias)
            is_lost = (spread.isnull() & bias.notnull()).any(set(bias.dims) - {"point"})
            for index in np.flatnonzero(is_lost.to_dataarray().any("variable") & is_known):
                warnings = json.loads(result["warnings"].values[index])
                result["warnings"].values[index] = json.dumps(warnings | _BIAS_TOO_LARGE)
            bias = spread.where(is_known)
        joined = xr.concat(
            [errors, bias.assign_coords(error=np.array(["device"], dtype=object))], "error"
        )
        return result.drop_dims("error").merge(joined, compat="override")


def refuse_unless(condition: object, message: str) -> None:
    """Raise an InputError unless the condition holds. The message starts with the key to blame."""
    if not condition:
        raise InputError(message)
