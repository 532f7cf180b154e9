"""The wrapper that lets Prefect, the library that tracks runs, show `execute` as a task.

Prefect's cache is off, because the store alone says what is done.
"""

from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from quantum.simulators.statevector import Cores
from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.problem import Job


class JobFailedError(Exception):
    """Carries a failed job's `Outcome` as its argument, so that Prefect marks the task failed."""

    def __str__(self) -> str:
        return str(self.args[0].message)


@task(name="nlce-job", task_run_name="{job.label}", cache_policy=NO_CACHE, persist_result=False)
def job_task(
    job: Job, store: Store, session: str | None, cores: Cores, parents: list[Any]
) -> Outcome:
    """Execute a job as a Prefect task, and raise JobFailedError if it leaves no record.

    `parents` only draw the edges in Prefect's graph of the run; their records come from the store.
    """
    outcome = execute(job, store, session=session, say=get_run_logger().info, cores=cores)
    if outcome.status not in ("solved", "reused"):
        raise JobFailedError(outcome)
    return outcome
