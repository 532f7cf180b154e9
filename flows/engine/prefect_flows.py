"""The campaign flow and the reduction flow."""

import contextlib
import time
from contextvars import ContextVar
from typing import Any

from prefect import flow, get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Crashed

from flows.campaign.file import path_as_text
from flows.engine import artifacts
from flows.engine.on_dask import dask_executor
from flows.engine.prefect_internals import open_task_runs_filter
from flows.engine.schedule import Tally
from flows.engine.server import prefect_api
from flows.engine.workers import Workers, dask_workers
from flows.reduction import Reduced
from flows.run import Run
from nlce.errors import WorkFailedError
from tasks.problems.problem import Job

# What must not become a flow parameter: callbacks, and [compute] with any credentials in it.
_current: ContextVar[tuple[Run, Workers | None, contextlib.ExitStack] | None] = ContextVar(
    "run", default=None
)


@flow(name="nlce-campaign", persist_result=False)
def campaign_flow(
    file: str,
    store: str | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: list[str] | None = None,
) -> None:
    """Run or continue a campaign. The file is read afresh each time, and only new work is done."""
    from flows.engine.prefect_flows import conduct  # by name, so that tasks need not carry it

    conduct(
        file, store=store, out=out, workers=workers, scheduler=scheduler, overrides=overrides or ()
    )


@flow(name="nlce-reduction", persist_result=False)
def reduction_flow(store: str, campaign: str) -> None:
    """From the store's records to the result, its tables and its figures."""
    from flows.engine.prefect_flows import reduce_current

    reduce_current()


def run_with_prefect(run: Run) -> None:
    with contextlib.ExitStack() as outer, contextlib.ExitStack() as cluster:
        # Workers load their libraries while the server starts.
        workers = (
            cluster.enter_context(dask_workers(run.campaign.compute))
            if run.schedule.pending
            else None
        )
        outer.enter_context(prefect_api())
        outer.callback(_current.reset, _current.set((run, workers, cluster)))
        with contextlib.suppress(WorkFailedError):
            # The flow works on `run`. Its parameters are for the UI, and must be valid text.
            file, store, out = map(path_as_text, (run.file, run.store.location, str(run.out)))
            campaign_flow(file, store=store, out=out)


def conduct(file: str, **options: Any) -> None:
    run, workers, cluster = _current.get() or (Run(file, **options), None, contextlib.ExitStack())
    token, logger = _current.set((run, workers, cluster)), get_run_logger()
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=run.campaign.name)
    try:
        if pending := run.schedule.pending:
            workers = workers or cluster.enter_context(dask_workers(run.campaign.compute))
            progress = artifacts.ProgressArtifact()

            def observe(tally: Tally, finished: Job | None) -> None:
                run.observe(tally, finished)
                progress.update(tally)

            with dask_executor(workers, run.store, pending) as executor:
                run.schedule.run(executor, observe)
    finally:
        cluster.close()
        _settle_task_runs()
    logger.info(
        "%(solved)d solved, %(reused)d reused, %(failed)d failed", run.schedule.tally.counts
    )
    reduction_flow.with_options(flow_run_name=lambda: run.campaign.name)(
        path_as_text(run.store.location), run.campaign.name
    )
    _current.reset(token)
    assert run.reduced
    artifacts.publish(run.reduced, run.schedule.tally, run.ledger)
    run.raise_for_failures()


def reduce_current() -> Reduced:
    current = _current.get()
    assert current
    return current[0].reduce()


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
