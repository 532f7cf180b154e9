"""Jobs as Prefect tasks on Dask."""

import contextlib
import queue
import time
from collections.abc import Iterator
from typing import Any

from dask.base import annotate
from distributed import Client, KilledWorker
from prefect import get_client
from prefect.states import Crashed
from prefect_dask.task_runners import DaskTaskRunner

from flows.engine.prefect_internals import dask_future
from flows.engine.preflight import MEMORY, check_workers, declare_memory
from flows.engine.worker import idle_cores
from flows.engine.workers import Workers
from nlce.errors import InputError
from storage.store import Store
from tasks.execute import Outcome, failure
from tasks.prefect_task import JobFailedError, job_task
from tasks.problems.problem import BASE_MEMORY, Job

# Jobs shorter than this many seconds queue on a busy worker, to hide the cost of submitting them.
_BRIEF = 0.3
_BACKLOG = 5000


class DaskExecutor:
    """This executor submits each job to Dask as a Prefect task, and survives dying workers."""

    def __init__(self, runner: DaskTaskRunner, workers: Workers, store: Store) -> None:
        self._runner, self._workers, self._store = runner, workers, store
        self._running: dict[str, Job] = {}
        self._finished: queue.SimpleQueue[tuple[Job, str | None]] = queue.SimpleQueue()
        self._futures: dict[str, Any] = {}
        self._suspects: list[tuple[Job, str | None]] = []
        self._suspected: set[str] = set()
        self._states: dict[str, Any] = {}
        self._checked: set[str] = set()
        self._next_look = 0.0

    def has_room(self, job: Job) -> bool:
        """Whether the job may be submitted now.

        Local workers get about one long job each, and no more than their shared memory holds. Other
        clusters are given a backlog, so that they can grow.
        """
        count, jobs = self._workers.count, [job, *self._running.values()]
        if count is None:
            return len(jobs) <= _BACKLOG
        largest = sorted((each.problem.memory for each in jobs), reverse=True)[:count]
        long = sum(each.problem.work > _BRIEF for each in jobs)
        return len(jobs) <= 2 * count + 1 and long <= count and sum(largest) <= self._workers.memory

    def submit(self, job: Job, priority: float, session: str | None) -> None:
        """Start a job. Its finished parents are passed along, so that the UI draws the edges."""
        parents = [self._states[key] for key in job.parents if key in self._states]
        parameters = {"job": job, "store": self._store, "session": session, "cores": idle_cores}
        large = self._workers.count is None and job.problem.memory > BASE_MEMORY
        with annotate(priority=priority, resources={MEMORY: job.problem.memory} if large else {}):
            future = self._runner.submit(job_task, parameters | {"parents": parents})
        self._running[job.key], self._futures[job.key] = job, future
        future.add_done_callback(lambda _: self._finished.put((job, session)))

    def next_finished(self) -> tuple[Job, Outcome]:
        """Wait for a job to end. One whose worker died runs once more, when nothing else does."""
        while True:
            self.look_after_workers()
            if self._suspects and not self._running:
                job, session = self._suspects.pop()
                self.submit(job, 0.0, session)
            with contextlib.suppress(queue.Empty):
                job, session = self._finished.get(timeout=0.5)
                del self._running[job.key]
                if outcome := self._outcome(job, self._futures.pop(job.key)):
                    return job, outcome
                self._suspects.append((job, session))

    def look_after_workers(self, waiting: list[Job] | None = None) -> None:
        """Replace local workers that died, and check those that joined from elsewhere."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + 1
        self._workers.revive()
        client = self._runner.client
        if client.status not in ("running", "connecting"):
            raise OSError("the connection to the Dask scheduler is lost")
        if self._workers.count is None:
            known = client.scheduler_info(n_workers=-1)["workers"]
            if new := sorted(known.keys() - self._checked):
                check_workers(client, new, self._store)
                self._checked.update(new)
            limits = [worker["memory_limit"] or float("inf") for worker in known.values()]
            for job in waiting or self._running.values():
                if limits and (need := job.problem.memory + BASE_MEMORY) > max(limits):
                    raise InputError(
                        f"compute: {job.label} needs about {need / 2**30:.1f} GB, and the largest "
                        f"worker has {max(limits) / 2**30:.1f} GB"
                    )

    def _outcome(self, job: Job, future: Any) -> Outcome | None:
        """What became of a finished task, or None if it must run again alone.

        Dask blames all the tasks that a dead worker held, so only a run alone shows which one
        killed it.
        """
        try:
            state = dask_future(future).result()
            result = state.result(raise_on_failure=False)
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            if isinstance(error, KilledWorker):
                message = "its worker died repeatedly, perhaps for lack of memory"
            with contextlib.suppress(Exception), get_client(sync_client=True) as client:
                client.set_task_run_state(future.task_run_id, Crashed(message=message), force=True)
            if isinstance(error, KilledWorker) and job.key not in self._suspected:
                self._suspected.add(job.key)
                return None
            return failure(job, self._store, message)
        finally:
            dask_future(future).release()  # or Dask would recompute it when its worker dies
        if isinstance(result, JobFailedError):
            result = result.args[0]
        elif isinstance(result, Outcome):
            self._states[job.key] = state
        return result if isinstance(result, Outcome) else failure(job, self._store, repr(result))


@contextlib.contextmanager
def dask_executor(workers: Workers, store: Store, waiting: list[Job]) -> Iterator[DaskExecutor]:
    """An executor on these workers. Those that we did not start are checked first."""
    with DaskTaskRunner(address=workers.address, client_kwargs={"timeout": 30}) as runner:
        try:
            # The runner takes its scheduler from the current client, which may be the caller's.
            with (
                Client(workers.address, timeout=30, set_as_default=False) as ours,
                ours.as_current(),
            ):
                client = runner.client
        except (OSError, ValueError) as error:
            raise InputError(
                f"compute.scheduler: cannot reach {workers.address}: {error}"
            ) from None
        executor = DaskExecutor(runner, workers, store)
        if workers.count is None:
            executor.look_after_workers(waiting)
            declare_memory(client)
        yield executor
