"""The questions that every kind of study answers: which jobs it needs, and what they show."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import xarray as xr

from flows.campaign.campaign import Campaign, Point
from flows.campaign.slips import slips_of
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.stacking import stack_rows
from nlce.errors import InputError
from nlce.parsing import Table
from tasks.problems.problem import Job
from tasks.problems.sources import Source

_T = TypeVar("_T", bound=Table)


class Study(ABC, Generic[_T]):
    """A study turns the points of a campaign into jobs, and the jobs' records into a result.

    Its answers depend only on the campaign and on the store, so that a plan, a run and a report
    agree. `index` numbers the points. `epoch` counts the fresh measurements of a campaign with
    `remeasure`.
    """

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

    def reduce(self, ledger: Ledger) -> xr.Dataset:
        """The campaign's result from the records that exist, with the warnings about its input."""
        rows = [self.row(index, ledger) for index in range(len(self.points))]
        for row, slips in zip(rows, slips_of(self.campaign), strict=True):
            row.warnings, row.notes = slips.warnings | row.warnings, slips.notes + row.notes
        return self.finish(stack_rows(self.campaign, rows))


def refuse_unless(condition: object, message: str) -> None:
    """Raise an InputError unless the condition holds. The message starts with the key to blame."""
    if not condition:
        raise InputError(message)
