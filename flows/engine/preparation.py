"""All that comes before a run's work: reading the campaign, checking it, and opening the store."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flows.campaign.campaign import Campaign
from flows.campaign.file import Source, located
from flows.device_plan import check_device
from flows.engine import machine
from flows.engine.children import quieten
from flows.engine.feasibility import check_diagrams, check_memory
from flows.engine.schedule import Observer, Schedule
from flows.history import current_study, keep_campaign
from flows.reading import load
from flows.reduction import Reduced, output_folder, reduce
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.errors import WorkFailedError
from storage.store import Store
from tasks.problems.problem import Job

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Run:
    """A run is a checked campaign with its open store, and the schedule of the missing work.

    `file` is empty for a campaign that was given as a mapping. `inline` asks for plain calls in
    place of Prefect and Dask, and `observe` is told of the progress.
    """

    file: str
    study: Study[Any]
    ledger: Ledger
    schedule: Schedule
    out: Path
    inline: bool
    observe: Observer

    @property
    def campaign(self) -> Campaign:
        return self.study.campaign

    @property
    def store(self) -> Store:
        return self.ledger.store

    def reduce(self) -> Reduced:
        """Reduce the records that exist, and write the report."""
        return reduce(self.study, self.ledger, self.out, self.campaign.output.formats)

    def raise_for_failures(self) -> None:
        if failures := self.schedule.tally.failures:
            raise WorkFailedError("; ".join(f"{label}: {why}" for label, why in failures[:20]))


def prepare_run(
    source: Source,
    *,
    store: Location | None = None,
    out: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Sequence[str] = (),
    inline: bool = False,
    observe: Observer = lambda tally, finished: None,
) -> Run:
    """A run that is ready to start. All that can be known to be wrong raises an InputError.

    The store is created only once every check has passed.
    """
    quieten()
    overrides = [*overrides, *_compute_overrides(workers, scheduler)]
    campaign = load(source, overrides)
    location = store or campaign.default_store
    ledger = Ledger(Store.open(location))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        schedule = Schedule(study, ledger)
        _check_pending(study, ledger, schedule.pending, inline=inline)
    folder = output_folder(out, campaign, ledger.store)
    if ledger.store.id is None:
        ledger.store = Store.open(location, create=True)
    keep_campaign(ledger.store, campaign, study.epoch)
    file = "" if isinstance(source, Mapping) else str(Path(source).resolve())
    return Run(file, study, ledger, schedule, folder, inline, observe)


def _compute_overrides(workers: int | None, scheduler: str | None) -> list[str]:
    flags = {"workers": workers, "scheduler": scheduler}
    return [f"compute.{key}={value}" for key, value in flags.items() if value is not None]


def _check_pending(study: Study[Any], ledger: Ledger, pending: list[Job], *, inline: bool) -> None:
    """Refuse work that the machine, the Dask cluster or the device cannot do."""
    compute = study.campaign.compute
    if inline or compute.is_local:
        check_memory(study, pending, machine.memory(compute))
    elif compute.cluster and pending:
        from flows.engine.workers import cluster_class

        cluster_class(compute)
    check_diagrams(pending)
    if study.campaign.device and pending:
        check_device(study, ledger)
