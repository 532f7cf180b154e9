"""Jobs as Prefect tasks on Dask."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from dask.base import annotate
from distributed import Client, KilledWorker
from prefect.settings import PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED, temporary_settings
from prefect.states import Crashed
from prefect_dask.task_runners import DaskTaskRunner

from flows.engine.prefect_internals import dask_future
from flows.engine.server import quick_client
from flows.engine.supervisor import MEMORY, Supervisor, declare_memory
from flows.engine.worker import idle_cores
from flows.engine.workers import Workers
from nlce.errors import InputError
from storage.store import Store
from tasks.execute import Outcome, failure
from tasks.prefect_task import Batch, JobFailedError, Outcomes, job_task
from tasks.problems.problem import BASE_MEMORY, Job

# Jobs shorter than this many seconds queue on a busy worker, to hide the cost of submitting them.
_BRIEF = 0.3
_BACKLOG = 5000
_MOST_EDGES = 8


@dataclass(frozen=True, eq=False)
class _Task:
    """A batch with what it was submitted with. `memory` is that of its largest job."""

    jobs: list[Job]
    session: str | None
    memory: int

    @classmethod
    def of(cls, jobs: list[Job], session: str | None) -> "_Task":
        return cls(jobs, session, max(job.problem.memory for job in jobs))


class DaskExecutor:
    """This executor submits each batch to Dask as a Prefect task, and survives dying workers.

    It calls `check` while it waits, which may raise an error to end the run.
    """

    def __init__(
        self, runner: DaskTaskRunner, workers: Workers, store: Store, check: Callable[[], None]
    ) -> None:
        self._runner, self._workers, self._store, self._check = runner, workers, store, check
        self.supervisor = Supervisor(runner.client, workers, store)
        self._running: dict[_Task, Any] = {}
        self._finished: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._suspects: list[_Task] = []
        self._suspected: set[str] = set()
        self._states: dict[str, Any] = {}

    @property
    def workers(self) -> int:
        return self._workers.count or max(self.supervisor.threads, 2)

    def has_room(self, job: Job) -> bool:
        """Whether a batch that begins with the job may be submitted now.

        Local workers get about one long job each, and no more than their shared memory holds. Other
        clusters are given a backlog, so that they can grow.
        """
        if (count := self._workers.count) is None:
            return len(self._running) < _BACKLOG
        tasks = [_Task.of([job], None), *self._running]
        largest = sorted((task.memory for task in tasks), reverse=True)[:count]
        long = sum(task.jobs[0].problem.work > _BRIEF for task in tasks)
        return (
            len(tasks) <= 2 * count + 1 and long <= count and sum(largest) <= self._workers.memory
        )

    def submit(self, batch: list[Job], priority: float, session: str | None) -> None:
        """Start a batch. Its finished parents are passed along, so that the UI draws the edges."""
        task = _Task.of(batch, session)
        states = (self._states.get(key) for job in batch for key in job.parents)
        parents = list({id(state): state for state in states if state}.values())[:_MOST_EDGES]
        parameters = {"store": self._store, "session": session, "cores": idle_cores}
        large = self._workers.count is None and task.memory > BASE_MEMORY
        with annotate(priority=priority, resources={MEMORY: task.memory} if large else {}):
            future = self._runner.submit(
                job_task, parameters | {"batch": Batch(batch), "parents": parents}
            )
        self._running[task] = future
        future.add_done_callback(lambda _: self._finished.put(task))

    def next_finished(self) -> list[tuple[Job, Outcome]]:
        """Wait for jobs to end. One whose worker died runs once more, when nothing else does."""
        while True:
            self._check()
            self.supervisor.look(job for task in self._running for job in task.jobs[:1])
            if self._suspects and not self._running:
                suspect = self._suspects.pop()
                self.submit(suspect.jobs, 0.0, suspect.session)
            with contextlib.suppress(queue.Empty):
                task = self._finished.get(timeout=0.5)
                if finished := self._outcomes(task, self._running.pop(task)):
                    return finished

    def _outcomes(self, task: _Task, future: Any) -> list[tuple[Job, Outcome]]:
        """What became of the jobs of a finished task, leaving out those that run again."""
        try:
            state = dask_future(future).result()
            result = state.result(raise_on_failure=False)
        except KilledWorker:
            message = "its worker died repeatedly, perhaps for lack of memory"
            _mark_crashed(future, message)
            return self._after_death(task, message)
        except Exception as error:
            _mark_crashed(future, f"{type(error).__name__}: {error}")
            result = error
        finally:
            dask_future(future).release()  # or Dask would recompute it when its worker dies
        if isinstance(result, JobFailedError):
            result = result.args[1]
        elif isinstance(result, Outcomes):
            self._states.update((job.key, state) for job in task.jobs)
        if isinstance(result, Outcomes):
            return list(zip(task.jobs, result.outcomes, strict=True))
        return [
            (job, self._failure(job, f"{type(result).__name__}: {result}")) for job in task.jobs
        ]

    def _failure(self, job: Job, message: str) -> Outcome:
        """A job's outcome when its task has ended badly, which may have been after its commit."""
        if self._store.records.find(job.key):
            return Outcome("solved")
        return replace(failure(job, self._store, message), is_unstored=True)

    def _after_death(self, task: _Task, message: str) -> list[tuple[Job, Outcome]]:
        """The outcomes that are known of a task whose worker died. Its other jobs run again.

        Jobs are done in order, so the first without a record was at work. But Dask blames all the
        tasks that a dead worker held, and only a run alone shows whether that job killed it.
        """
        stored = {job.key for job in task.jobs if self._store.records.find(job.key)}
        known = [(job, Outcome("solved")) for job in task.jobs if job.key in stored]
        if unfinished := [job for job in task.jobs if job.key not in stored]:
            first, *others = unfinished
            if first.key in self._suspected:
                known.append((first, self._failure(first, message)))
            else:
                self._suspected.add(first.key)
                self._suspects.append(_Task.of([first], task.session))
            if others:
                self.submit(others, 0.0, task.session)
        return known


def _mark_crashed(future: Any, message: str) -> None:
    with contextlib.suppress(Exception), quick_client() as client:
        client.set_task_run_state(future.task_run_id, Crashed(message=message), force=True)


@contextlib.contextmanager
def dask_executor(
    workers: Workers, store: Store, waiting: list[Job], check: Callable[[], None] = lambda: None
) -> Iterator[DaskExecutor]:
    """An executor on these workers. Those that we did not start are checked first."""
    options = {"timeout": 30, "security": workers.security}
    with (
        # Tasks get the flow's settings. With this check, none could start while the server is away.
        temporary_settings({PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False}),
        DaskTaskRunner(address=workers.address, client_kwargs=options) as runner,
    ):
        try:
            # The runner takes its scheduler from the current client, which may be the caller's.
            with (
                Client(workers.address, set_as_default=False, **options) as ours,
                ours.as_current(),
            ):
                client = runner.client
        except (OSError, ValueError, RuntimeError) as error:
            cause = f"{error} ({error.__cause__})" if error.__cause__ else error
            raise InputError(
                f"compute.scheduler: cannot reach {workers.address}: {cause}"
            ) from None
        executor = DaskExecutor(runner, workers, store, check)
        if workers.count is None:
            executor.supervisor.look(waiting)
            declare_memory(client)
        yield executor
