"""The order of work: parents first, the longest way to the end first, and the device in one go."""

import heapq
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Protocol

from flows.engine.batches import Batching, Entry
from flows.engine.interrupts import interruptible
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.progress import counted
from tasks.execute import Outcome, failure
from tasks.problems.problem import Job

_SESSIONS = 3


class Executor(Protocol):
    """An executor gets batches of jobs done. The schedule decides which, and in what order.

    `workers` is the number of batches that it can work on at once. It is None if a task costs
    nothing, so that each job is a batch by itself.
    """

    @property
    def workers(self) -> int | None: ...

    def has_room(self, job: Job) -> bool:
        """Whether a batch that begins with this job may be submitted now."""

    def submit(self, batch: list[Job], priority: float, session: str | None) -> None: ...

    def next_finished(self) -> list[tuple[Job, Outcome]]:
        """Wait until some jobs have ended, and give their outcomes."""


@dataclass
class Tally:
    """What became of each job. Jobs that were in the store from the start count as reused."""

    jobs: dict[str, Job] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    running: dict[str, Job] = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, int]:
        """How many jobs were solved, were reused and have failed."""
        counts = Counter(outcome.status for outcome in self.outcomes.values())
        return {"solved": counts["solved"], "reused": counts["reused"], "failed": counts["failed"]}

    @property
    def failures(self) -> list[tuple[str, str]]:
        """The label of each failed job, and why it failed."""
        return [
            (self.jobs[key].label, outcome.message)
            for key, outcome in self.outcomes.items()
            if outcome.status == "failed"
        ]


class Observer(Protocol):
    """An observer is told of a run's progress, for example to show it."""

    def __call__(self, tally: Tally, finished: Job | None) -> None:
        """Called when jobs start, and with each one that finishes."""


class Schedule:
    """A schedule hands a study's missing jobs to an executor, each once its parents are done.

    When all of a point's jobs are done, the study is asked again, because their records may call
    for more, such as deeper circuits or measurements.
    """

    def __init__(self, study: Study[Any], ledger: Ledger) -> None:
        self._study, self._ledger, self.tally = study, ledger, Tally()
        self._children: dict[str, list[str]] = defaultdict(list)
        self._blockers: dict[str, int] = {}
        self._points: dict[str, list[int]] = defaultdict(list)
        self._open: Counter[int] = Counter()
        self._priority: dict[str, float] = {}
        self._ready: dict[bool, list[Entry]] = {False: [], True: []}
        self._batching = Batching()
        self._closures: Counter[str] = Counter()
        self._stop: str | None = None  # why the device is given no more work
        study.read_ahead(ledger)
        self._add(list(range(len(study.points))))

    @property
    def pending(self) -> list[Job]:
        """The known jobs that have no outcome yet."""
        return [job for key, job in self.tally.jobs.items() if key not in self.tally.outcomes]

    def _add(self, points: list[int]) -> None:
        """Take in the jobs that these points have come to need."""
        jobs, outcomes, new = self.tally.jobs, self.tally.outcomes, []
        for index in counted(points, "looking for the records of points"):
            for job in self._study.jobs(index, self._ledger):
                if job.key not in jobs:
                    jobs[job.key] = job
                    if self._ledger.has(job.problem):
                        outcomes[job.key] = Outcome("reused")
                    else:
                        new.append(job)
                if job.key not in outcomes:
                    self._points[job.key].append(index)
                    self._open[index] += 1
        for job in new:
            waiting = {key for key in job.parents if key in jobs and key not in outcomes}
            self._blockers[job.key] = len(waiting)
            for key in waiting:
                self._children[key].append(job.key)
        for job in new:
            self._rank(job.key)
            self._batching.expect(job)
        for job in new:
            if not self._blockers[job.key]:
                self._release(job)

    def _rank(self, key: str) -> float:
        """A job's priority is the work along the longest chain of jobs that starts with it."""
        if key not in self._priority:
            after = max(map(self._rank, self._children[key]), default=0.0)
            self._priority[key] = self.tally.jobs[key].problem.work + after
        return self._priority[key]

    def _release(self, job: Job) -> None:
        """Queue a job whose parents are done. Jobs for the device have a queue of their own."""
        entry = -self._priority[job.key], len(self.tally.outcomes), job.key
        heapq.heappush(self._ready[job.problem.on_device], entry)

    def run(self, executor: Executor, observe: Observer) -> None:
        """Work until every job has an outcome. A failed job does not stop the others."""
        with interruptible() as check:

            def checked(tally: Tally, finished: Job | None) -> None:
                check()
                observe(tally, finished)

            self._run(executor, checked)

    def _run(self, executor: Executor, observe: Observer) -> None:
        """Empty the classical queue and the device's in turn, until both stay empty."""
        while self._ready[False] or self._ready[True]:
            self._drain(False, executor, observe, None)
            if self._stop:
                self._drain(True, executor, observe, None)
            elif self._ready[True] and (device := self._study.campaign.device):
                from quantum.providers.choice import provider_for

                # All classical work is done first, because a session is paid for while it is open.
                waiting = (self.tally.jobs[key].problem for *_, key in self._ready[True])
                limit = (
                    int(sum(problem.most_seconds for problem in waiting))
                    if self._is_held_on_budget
                    else None
                )
                journal = self._ledger.store.journal("sessions")
                with provider_for(device).session(journal, limit) as session:
                    self._drain(True, executor, observe, session)

    @property
    def _is_held_on_budget(self) -> bool:
        """Whether a session's time counts against `qpu_seconds`, so that no other may follow."""
        device = self._study.campaign.device
        return bool(device and device.holds_session and device.qpu_seconds)

    def _drain(
        self, on_device: bool, executor: Executor, observe: Observer, session: str | None
    ) -> None:
        """Do the jobs of one queue. Those whose session closed are queued for the next one."""
        ready, running, device = (
            self._ready[on_device],
            self.tally.running,
            self._study.campaign.device,
        )
        limit = device.max_tasks if on_device and device else float("inf")
        again: list[Job] = []
        while running or (ready and not again):
            while ready and not again and len(running) < limit:
                if running and not executor.has_room(self.tally.jobs[ready[0][-1]]):
                    break
                self._submit_next(ready, executor, observe, session)
            observe(self.tally, None)
            finished = executor.next_finished() if running else []
            self._ledger.refresh(job.problem for job, _ in finished)
            for job, outcome in finished:
                del running[job.key]
                if outcome.status != "session closed":
                    self._settle(job, outcome, observe)
                elif why := self._why_not_again(job):
                    self._settle(job, failure(job, self._ledger.store, why), observe)
                else:
                    again.append(job)
        for job in again:
            self._release(job)

    def _submit_next(
        self, ready: list[Entry], executor: Executor, observe: Observer, session: str | None
    ) -> None:
        """Submit the next batch of a queue, less the jobs that must not start."""
        if executor.workers is None:
            taken = [self.tally.jobs[heapq.heappop(ready)[-1]]]
        else:
            taken = self._batching.take(ready, self.tally.jobs, executor.workers)
        batch = []
        for job in taken:
            if refusal := self._refusal(job):
                self._settle(job, refusal, observe)
            else:
                batch.append(job)
        if batch:
            self.tally.running.update((job.key, job) for job in batch)
            executor.submit(batch, self._priority[batch[0].key], session)

    def _why_not_again(self, job: Job) -> str | None:
        """Why a job whose session has closed gets no other session, or None if it does."""
        self._closures[job.key] += 1
        if self._is_held_on_budget:
            self._stop = (
                "the session has ended, and another could exceed device.qpu_seconds; "
                'run again with device.mode = "batch", which is billed only for its jobs'
            )
            return self._stop
        if self._closures[job.key] >= _SESSIONS:
            return f'{_SESSIONS} Runtime sessions ended under it; try device.mode = "job"'
        return None

    def _refusal(self, job: Job) -> Outcome | None:
        """The failure of a job that must not start, as when a parent has failed, or None."""
        if self._stop and job.problem.on_device:
            return Outcome("failed", self._stop)
        if lacking := [p for p in job.problem.needs if not self._ledger.has(p)]:
            return Outcome("failed", f"it needs a {lacking[0].kind} that failed")
        # A cold start would leave other numbers in the store for good.
        outcomes = self.tally.outcomes
        if any(key in outcomes and outcomes[key].is_unstored for key in job.parents):
            return Outcome("failed", "its warm start could not be stored", is_unstored=True)
        return None

    def _settle(self, job: Job, outcome: Outcome, observe: Observer) -> None:
        """Note a job's outcome, release its children, and ask its finished points for more jobs."""
        self._batching.learn(job, outcome.seconds)
        if outcome.status != "failed" and not self._ledger.has(job.problem):
            outcome = Outcome(
                "failed", "its record cannot be read back from the store", is_unstored=True
            )
        self.tally.outcomes[job.key] = outcome
        if outcome.is_cancelled:
            self._stop = "it was not sent, because another job of this run was cancelled"
        for key in self._children.pop(job.key, []):
            self._blockers[key] -= 1
            if not self._blockers[key]:
                self._release(self.tally.jobs[key])
        points = self._points.pop(job.key)
        self._open.subtract(points)
        self._add([index for index in dict.fromkeys(points) if not self._open[index]])
        observe(self.tally, job)
