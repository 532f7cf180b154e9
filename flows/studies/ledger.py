"""What a store holds of the problems that a study asks about."""

from nlce.record import Record
from storage.store import Store
from tasks.problems.problem import Problem


class Ledger:
    """A ledger looks up the verified record of a problem, and remembers the answer.

    A study is replayed many times in one run, so each record is read from the store only once.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._present: dict[str, bool] = {}
        self._records: dict[str, Record] = {}

    def has(self, problem: Problem) -> bool:
        """Whether the problem is solved."""
        if problem.key not in self._present:
            found = self.store.id and self.store.records.find(problem.key)
            self._present[problem.key] = bool(found)
        return self._present[problem.key]

    def get(self, problem: Problem) -> Record | None:
        """The problem's record, without the optimiser's bulky arrays, or None if it is unsolved."""
        if problem.key not in self._records and self._present.get(problem.key, bool(self.store.id)):
            record = self.store.records.get(problem.key, without=("curvature", "history"))
            self._present[problem.key] = record is not None
            if record is not None:
                self._records[problem.key] = record
        return self._records.get(problem.key)

    def refresh(self, problem: Problem) -> None:
        """Forget whether the problem is solved, because a task has just worked on it."""
        self._present.pop(problem.key, None)
