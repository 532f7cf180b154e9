"""The wrapper that lets Prefect, the library that tracks runs, show `execute` as a task.

Prefect's cache is off, because the store alone says what is done.
"""

from functools import partial
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from quantum.simulators.statevector import Cores
from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.problem import Job


class Batch:
    """The jobs of one task, and its name. Prefect would walk through a list on each submission."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs
        self.label = jobs[0].label + (f" and {len(jobs) - 1} more" if len(jobs) > 1 else "")


class Outcomes:
    """What became of each job of a batch. Like the batch, it is no list for Prefect to search."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        self.outcomes = outcomes


class JobFailedError(Exception):
    """Carries a message and a batch's `Outcomes`, so that Prefect marks the task as failed."""

    def __str__(self) -> str:
        return str(self.args[0])


@task(name="nlce-job", task_run_name="{batch.label}", cache_policy=NO_CACHE, persist_result=False)
def job_task(
    batch: Batch, store: Store, session: str | None, cores: Cores, parents: list[Any]
) -> Outcomes:
    """Execute jobs as a Prefect task, and raise JobFailedError if any of them leaves no record.

    Each job commits its own record, and one that fails does not stop the next. `parents` only draw
    the edges in Prefect's graph of the run; their records come from the store.
    """
    is_alone, log = len(batch.jobs) == 1, get_run_logger().info
    run = partial(execute, store=store, session=session, cores=cores)
    outcomes = [run(job, say=log) if is_alone else run(job) for job in batch.jobs]
    failures = [
        outcome.message if is_alone else f"{job.label}: {outcome.message}"
        for job, outcome in zip(batch.jobs, outcomes, strict=True)
        if outcome.status not in ("solved", "reused")
    ]
    if failures:
        raise JobFailedError("; ".join(failures[:20]), Outcomes(outcomes))
    return Outcomes(outcomes)
