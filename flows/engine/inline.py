"""Jobs as plain calls, one after the other."""

from storage.store import Store
from tasks.execute import Outcome, execute
from tasks.problems.problem import Job


class InlineExecutor:
    """This executor solves one job at a time in this process, with all the given cores."""

    workers = None

    def __init__(self, store: Store, cores: int) -> None:
        self._store, self._cores = store, cores
        self._next: list[tuple[Job, str | None]] = []

    def has_room(self, job: Job) -> bool:
        return not self._next

    def submit(self, batch: list[Job], priority: float, session: str | None) -> None:
        self._next += [(job, session) for job in batch]

    def next_finished(self) -> list[tuple[Job, Outcome]]:
        job, session = self._next.pop(0)
        return [(job, execute(job, self._store, session=session, cores=lambda: self._cores))]
