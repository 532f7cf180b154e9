"""What happens inside the campaign flow: the tasks on Dask, the reduction flow, the artifacts."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Cancelled

from flows.campaign.file import path_as_text
from flows.engine import artifacts, events
from flows.engine.dead_runs import close_open_runs
from flows.engine.notices import tell
from flows.engine.on_dask import dask_executor
from flows.engine.prefect_internals import open_task_runs_filter
from flows.engine.preparation import Run, prepare_run
from flows.engine.schedule import Tally
from flows.engine.server import quick_client
from flows.engine.watch import Watch, watching
from flows.engine.workers import Workers, dask_workers
from flows.reduction import Reduced
from nlce.errors import RunCancelledError
from nlce.progress import reported_to
from tasks.problems.problem import Job


@dataclass
class ActiveRun:
    """A run inside its flow, with its Dask workers if they have started, and at last its result.

    Closing `cluster` stops the workers. `error` is what has ended the work, if anything has; it
    tells a fault of the run from one of Prefect's server.
    """

    run: Run
    workers: Workers | None = None
    cluster: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    reduced: Reduced | None = None
    error: Exception | None = None

    def start_workers(self) -> Workers:
        """The run's workers, which the first call starts."""
        if self.workers is None:
            workers = dask_workers(self.run.campaign.compute, self.run.client)
            self.workers = self.cluster.enter_context(workers)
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


@contextlib.contextmanager
def _noting_errors(active: ActiveRun) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        active.error = error
        raise


@flow(name="nlce-reduction", persist_result=False)
def reduction_flow(store: str, campaign: str) -> None:
    """From the store's records to the result, its tables and its figures."""
    active = _active.get()
    with _noting_errors(active):
        active.reduced = active.run.reduce()


def conduct(file: str, **options: Any) -> Any:
    """Solve, reduce and publish the active run. A deployment has none, and prepares its own.

    A run that is cancelled gives Prefect's state for that.
    """
    active = _active.get(None)
    name = active.run.campaign.name if active else Path(file).stem
    try:
        with watching(flow_run.id) as watch, reported_to(watch.note):
            _rename(name)
            if active is None:
                active = ActiveRun(prepare_run(file, **options))
                _rename(name := active.run.campaign.name)
            with _noting_errors(active):
                _solve(active, watch)
            _reduce(active, watch)
            active.run.raise_for_failures()
    except RunCancelledError as error:
        return Cancelled(message=str(error))
    except Exception as error:
        events.emit_failure(name, error)
        raise
    assert active.reduced
    events.emit_success(active.reduced, active.run.schedule.tally.counts)
    return None


def _rename(name: str) -> None:
    with contextlib.suppress(Exception), quick_client() as client:
        client.update_flow_run(flow_run.id, name=name)


def _solve(active: ActiveRun, watch: Watch) -> None:
    """Do the missing work on Dask, if there is any, and stop the workers."""
    run = active.run

    def observe(tally: Tally, finished: Job | None) -> None:
        run.observe(tally, finished)
        done, total = len(tally.outcomes), len(tally.jobs)
        watch.progress = 100 * done / total, f"{done} of {total} tasks"

    if pending := run.schedule.pending:
        try:
            with dask_executor(active.start_workers(), run.store, pending, watch.check) as executor:
                run.schedule.run(executor, observe)
        finally:
            active.cluster.close()
            _settle_task_runs()
    get_run_logger().info(
        "%(solved)d solved, %(reused)d reused, %(failed)d failed", run.schedule.tally.counts
    )


def _reduce(active: ActiveRun, watch: Watch) -> None:
    """Reduce in a subflow and show the result. Without a server, the report is still written."""
    run, progress = active.run, watch.progress
    try:
        if watch.reaches_server():
            with activated(active):
                reduction_flow.with_options(flow_run_name=lambda: run.campaign.name)(
                    path_as_text(run.store.location), run.campaign.name
                )
            assert active.reduced
            artifacts.publish(active.reduced, run.schedule.tally, run.ledger)
    except Exception as error:
        if active.error:
            raise
        tell(f"The Prefect UI lacks this run's result ({type(error).__name__}: {error}).")
    with _noting_errors(active):
        active.reduced = active.reduced or run.reduce()
    if watch.progress:
        watch.progress = progress or (100, "Done")


def _settle_task_runs() -> None:
    """Give the last states time to arrive. A task run that stays open has lost its worker."""
    wanted = open_task_runs_filter(flow_run.id)
    with contextlib.suppress(Exception), quick_client() as client:
        for _ in range(6):
            time.sleep(0.6)
            if not client.read_task_runs(task_run_filter=wanted):
                return
        close_open_runs(client, flow_run.id, "The run ended first.")
