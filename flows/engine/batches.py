"""Which jobs share a Prefect task. A task costs about 0.1 s, however little there is in it."""

import heapq
from collections import defaultdict
from collections.abc import Mapping

from tasks.problems.problem import Job

# A job that is expected to take more seconds than this has a task of its own.
_CHEAP = 0.5
# Up to this many cheap jobs each have a task too, so that a small campaign shows whole in the UI.
_FEW = 40
# The seconds that a batch should take, and those that each job adds for reading and storing.
_SHORTEST, _LONGEST, _STORING = 1.0, 5.0, 0.002
_MOST_JOBS = 1000
# Measured times correct the estimates once they add up to about these seconds.
_TRUST = 1.0
# A waiting job's place in a heap: minus its priority, when it became ready, and its key.
Entry = tuple[float, int, str]


class Batching:
    """A batching estimates the seconds of jobs, and from these the size of the next batch.

    A problem's own estimate is corrected by the times that this run has measured for its kind and
    its number of qubits.
    """

    def __init__(self) -> None:
        self._estimated: dict[tuple[str, int], float] = defaultdict(float)
        self._measured: dict[tuple[str, int], float] = defaultdict(float)
        self._cheap_jobs, self._cheap_seconds = 0, 0.0

    def expect(self, job: Job) -> None:
        """Note a job that is to be done."""
        if job.problem.work <= _CHEAP and not job.problem.on_device:
            self._cheap_jobs += 1
            self._cheap_seconds += job.problem.work + _STORING

    def learn(self, job: Job, seconds: float) -> None:
        """Note the seconds that a job has taken, which are 0 if it was not solved."""
        if job.problem.work <= _CHEAP and not job.problem.on_device:
            self._cheap_seconds -= job.problem.work + _STORING
        if seconds:
            self._estimated[_class(job)] += job.problem.work + _STORING
            self._measured[_class(job)] += seconds

    def _seconds(self, job: Job) -> float:
        estimate, of_class = job.problem.work + _STORING, _class(job)
        if not (estimated := self._estimated[of_class]):
            return estimate
        measured = self._measured[of_class]
        weight = measured / (measured + _TRUST)
        return estimate * (1 - weight + weight * measured / estimated)

    def take(self, queue: list[Entry], jobs: Mapping[str, Job], workers: int) -> list[Job]:
        """Take the jobs of the next task from a heap: its first, and cheap ones that follow that.

        Batches shrink as the work runs out, so that all workers end together.
        """
        room = min(max(self._cheap_seconds / (2 * workers), _SHORTEST), _LONGEST)
        batch: list[Job] = []
        while queue and len(batch) < (_MOST_JOBS if self._cheap_jobs > _FEW else 1):
            job = jobs[queue[0][-1]]
            seconds = self._seconds(job)
            fits = not job.problem.on_device and seconds <= min(_CHEAP, room)
            if fits or not batch:
                heapq.heappop(queue)
                batch.append(job)
            if not fits:
                break
            room -= seconds
        return batch


def _class(job: Job) -> tuple[str, int]:
    return job.problem.kind, job.problem.qubits
