"""The Prefect task around `execute`. The store is the only cache."""

from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from quantum.simulators.statevector import Cores
from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.problem import Job


class JobFailedError(Exception):
    """Turns the task run red in the UI. Its argument is the outcome."""

    def __str__(self) -> str:
        return str(self.args[0].message)


@task(name="nlce-job", task_run_name="{job.label}", cache_policy=NO_CACHE, persist_result=False)
def job_task(
    job: Job, store: Store, session: str | None, cores: Cores, parents: list[Any]
) -> Outcome:
    """`parents` only draw the edges in the UI; their records come from the store."""
    outcome = execute(job, store, session=session, say=get_run_logger().info, cores=cores)
    if outcome.status not in ("solved", "reused"):
        raise JobFailedError(outcome)
    return outcome
