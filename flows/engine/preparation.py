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
from flows.engine.notices import tell
from flows.engine.schedule import Observer, Schedule
from flows.history import current_study, keep_campaign
from flows.reading import load
from flows.reduction import Reduced, output_folder, reduce
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.errors import InputError, WorkFailedError
from storage.store import Store
from tasks.problems.problem import Job

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Run:
    """A run is a checked campaign with its open store, and the schedule of the missing work.

    `file` is empty for a campaign that was given as a mapping. `inline` asks for plain calls in
    place of Prefect and Dask, and `observe` is told of the progress. `client` is the caller's Dask
    client, which replaces [compute].
    """

    file: str
    study: Study[Any]
    ledger: Ledger
    schedule: Schedule
    out: Path
    inline: bool
    observe: Observer
    client: Any = None

    @property
    def campaign(self) -> Campaign:
        return self.study.campaign

    @property
    def store(self) -> Store:
        return self.ledger.store

    def reduce(self) -> Reduced:
        """Reduce the records that exist, and write the report."""
        formats = self.campaign.output.formats
        return reduce(self.study, self.ledger, self.out, formats, reuse=True)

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
    is_fit: bool = False,
    client: Any = None,
    observe: Observer = lambda tally, finished: None,
) -> Run:
    """A run that is ready to start. All that can be known to be wrong raises an InputError.

    The store is created only once every check has passed.
    """
    if client is not None and (inline or scheduler or workers):
        raise InputError("client: it cannot be given together with inline, scheduler or workers")
    overrides = [*overrides, *_compute_overrides(workers, scheduler)]
    campaign = load(source, overrides, is_fit=is_fit)
    location = store or campaign.default_store
    ledger = Ledger(Store.open(location))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        schedule = Schedule(study, ledger)
        if pending := schedule.pending:
            _check_workers(study, pending + study.foreseen(ledger), inline, client)
            check_diagrams(pending)
            if campaign.device:
                check_device(study, ledger)
    folder = output_folder(out, campaign, ledger.store)
    if not is_fit and (folder / "fit.csv").exists():
        tell(
            f"This run's report replaces that of a fit in {folder}. `nlce fit` writes it again "
            "from the store, and --out keeps the two apart."
        )
    if ledger.store.id is None:
        ledger.store = Store.open(location, create=True)
    keep_campaign(ledger.store, campaign, study.epoch)
    file = "" if isinstance(source, Mapping) else str(Path(source).resolve())
    return Run(file, study, ledger, schedule, folder, inline, observe, client)


def _compute_overrides(workers: int | None, scheduler: str | None) -> list[str]:
    flags = {"workers": workers, "scheduler": scheduler}
    return [f"compute.{key}={value}" for key, value in flags.items() if value is not None]


def _check_workers(study: Study[Any], pending: list[Job], inline: bool, client: Any) -> None:
    """Refuse work that this machine cannot hold, and a Dask cluster that cannot be used."""
    compute = study.campaign.compute
    if client is None and (inline or compute.is_local):
        check_memory(study, pending, machine.memory(compute))
    if not inline and (client is not None or compute.options or not compute.is_local):
        quieten()
        from flows.engine.security import security_of
        from flows.engine.workers import check_client, cluster_class

        if client is not None:
            check_client(client)
            return
        security_of(compute)
        if compute.cluster:
            cluster_class(compute)
