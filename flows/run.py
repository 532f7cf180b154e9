"""One run of a campaign: check everything, do the work that is missing, reduce."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from flows.campaign.file import Source, load, located
from flows.engine import machine
from flows.engine.children import quieten
from flows.engine.inline import InlineExecutor
from flows.engine.interrupts import interruptible
from flows.engine.schedule import Observer, Schedule
from flows.history import keep_campaign
from flows.plan import check_device, check_diagrams, check_memory, current_study
from flows.reduction import Reduced, output_folder, reduce
from flows.studies.study import Ledger
from nlce.errors import WorkFailedError
from storage.store import Store

Location = str | os.PathLike[str]


def compute_overrides(workers: int | None, scheduler: str | None) -> list[str]:
    flags = {"workers": workers, "scheduler": scheduler}
    return [f"compute.{key}={value}" for key, value in flags.items() if value is not None]


class Run:
    """Making one raises InputError for all that can be known to be wrong, before any work."""

    def __init__(
        self,
        source: Source,
        *,
        store: Location | None = None,
        out: Location | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        overrides: Sequence[str] = (),
        inline: bool = False,
        observe: Observer = lambda tally, finished: None,
    ) -> None:
        quieten()
        overrides = [*overrides, *compute_overrides(workers, scheduler)]
        self.campaign = campaign = load(source, overrides)
        self.file = "" if isinstance(source, Mapping) else str(Path(source).resolve())
        self.inline, self.observe = inline, observe
        location = store or campaign.default_store
        self.ledger = Ledger(Store.open(location))
        with located(source, overrides):
            self.study = current_study(campaign, self.ledger)
            self.schedule = Schedule(self.study, self.ledger)
            pending = self.schedule.pending
            if inline or campaign.compute.is_local:
                check_memory(self.study, pending, machine.memory(campaign.compute))
            elif campaign.compute.cluster and pending:
                from flows.engine.workers import cluster_class

                cluster_class(campaign.compute)
            check_diagrams(pending)
            if campaign.device and pending:
                check_device(self.study, self.ledger)
        self.out = output_folder(out, campaign, self.ledger.store)
        self.store = self.ledger.store = Store.open(location, create=True)
        keep_campaign(self.store, campaign, self.study.epoch)
        self.reduced: Reduced | None = None

    @interruptible()
    def finish(self) -> Reduced:
        if self.inline:
            cores = self.campaign.compute.workers or machine.cores()
            self.schedule.run(InlineExecutor(self.store, cores), self.observe)
            return self.reduce()
        from flows.engine.prefect_flows import run_with_prefect

        run_with_prefect(self)
        assert self.reduced
        return self.reduced

    def reduce(self) -> Reduced:
        self.reduced = reduce(self.study, self.ledger, self.out)
        return self.reduced

    def raise_for_failures(self) -> None:
        if failures := self.schedule.tally.failures:
            raise WorkFailedError("; ".join(f"{label}: {why}" for label, why in failures[:20]))
