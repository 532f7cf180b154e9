"""Jobs as plain calls, one after the other."""

from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.problem import Job


class InlineExecutor:
    """This executor solves one job at a time in this process, with all the given cores."""

    def __init__(self, store: Store, cores: int) -> None:
        self._store, self._cores = store, cores
        self._next: list[tuple[Job, str | None]] = []

    def has_room(self, job: Job) -> bool:
        return not self._next

    def submit(self, job: Job, priority: float, session: str | None) -> None:
        self._next.append((job, session))

    def next_finished(self) -> tuple[Job, Outcome]:
        job, session = self._next.pop()
        return job, execute(job, self._store, session=session, cores=lambda: self._cores)
