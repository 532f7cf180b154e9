"""What happens inside the campaign flow: the tasks on Dask, the reduction flow, the artifacts."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from prefect import flow, get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Crashed

from flows.campaign.file import path_as_text
from flows.engine import artifacts
from flows.engine.on_dask import dask_executor
from flows.engine.prefect_internals import open_task_runs_filter
from flows.engine.preparation import Run, prepare_run
from flows.engine.schedule import Tally
from flows.engine.workers import Workers, dask_workers
from flows.reduction import Reduced
from tasks.problems.problem import Job


@dataclass
class ActiveRun:
    """A run inside its flow, with its Dask workers if they have started, and at last its result.

    Closing `cluster` stops the workers.
    """

    run: Run
    workers: Workers | None = None
    cluster: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    reduced: Reduced | None = None

    def start_workers(self) -> Workers:
        """The run's workers, which the first call starts."""
        if self.workers is None:
            self.workers = self.cluster.enter_context(dask_workers(self.run.campaign.compute))
        return self.workers


# Prefect stores a flow's parameters. A run holds callbacks, and [compute] with any credentials in
# it, so it reaches the flows by this way instead.
_active: ContextVar[ActiveRun] = ContextVar("run")


@contextlib.contextmanager
def activated(active: ActiveRun) -> Iterator[None]:
    """Have the flows that are called within this block work on the given run."""
    token = _active.set(active)
    try:
        yield
    finally:
        _active.reset(token)


@flow(name="nlce-reduction", persist_result=False)
def reduction_flow(store: str, campaign: str) -> None:
    """From the store's records to the result, its tables and its figures."""
    active = _active.get()
    active.reduced = active.run.reduce()


def conduct(file: str, **options: Any) -> None:
    """Solve, reduce and publish the active run. A deployment has none, and prepares its own."""
    active = _active.get(None) or ActiveRun(prepare_run(file, **options))
    run = active.run
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=run.campaign.name)
    try:
        if run.schedule.pending:
            _solve_on_dask(run, active.start_workers())
    finally:
        active.cluster.close()
        _settle_task_runs()
    get_run_logger().info(
        "%(solved)d solved, %(reused)d reused, %(failed)d failed", run.schedule.tally.counts
    )
    with activated(active):
        reduction_flow.with_options(flow_run_name=lambda: run.campaign.name)(
            path_as_text(run.store.location), run.campaign.name
        )
    assert active.reduced
    artifacts.publish(active.reduced, run.schedule.tally, run.ledger)
    run.raise_for_failures()


def _solve_on_dask(run: Run, workers: Workers) -> None:
    progress = artifacts.ProgressArtifact()

    def observe(tally: Tally, finished: Job | None) -> None:
        run.observe(tally, finished)
        progress.update(tally)

    with dask_executor(workers, run.store, run.schedule.pending) as executor:
        run.schedule.run(executor, observe)


def _settle_task_runs() -> None:
    """Give the last states time to arrive. A task run that stays open has lost its worker."""
    wanted = open_task_runs_filter(flow_run.id)
    with contextlib.suppress(Exception), get_client(sync_client=True) as client:
        for _ in range(6):
            time.sleep(0.6)
            if not (stuck := client.read_task_runs(task_run_filter=wanted)):
                return
        for task_run in stuck:
            client.set_task_run_state(
                task_run.id, Crashed(message="The run ended first."), force=True
            )
