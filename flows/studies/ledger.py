"""What a store holds of the problems that a study asks about."""

from collections.abc import Callable, Iterable
from functools import partial

from nlce.record import Record
from storage.files import side_by_side
from storage.store import Store
from tasks.problems.problem import Problem

# The optimiser's bulky arrays, which no study needs.
_LEFT_OUT = "curvature", "history"


class Ledger:
    """A ledger looks up the verified record of a problem, and remembers the answer.

    A study is replayed many times in one run, so each record is read from the store only once.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._records: dict[str, Record | None] = {}

    def has(self, problem: Problem) -> bool:
        """Whether the problem is solved."""
        return self.get(problem) is not None

    def get(self, problem: Problem) -> Record | None:
        """The problem's record, without the optimiser's bulky arrays, or None if it is unsolved."""
        if problem.key not in self._records:
            self._read([problem.key])
        return self._records.get(problem.key)

    def _read(self, keys: Iterable[str]) -> None:
        if self.store.id:
            read, keys = partial(self.store.records.get, without=_LEFT_OUT), list(keys)
            self._records.update(zip(keys, side_by_side(self.store.files, read, keys), strict=True))

    def read_ahead(self, questions: Callable[["Ledger"], object]) -> None:
        """Fetch the records that `questions` will ask a ledger for, with many requests at once.

        Which those are can depend on other records. So it is tried on a stand-in, which calls all
        unread records missing and notes their keys, until it has asked for no more of them.
        """
        while self.store.id and self.store.files.is_remote:
            stand_in = _Noting(self.store, self._records)
            questions(stand_in)
            if not stand_in.unread:
                return
            self._read(stand_in.unread)

    def refresh(self, problems: Iterable[Problem]) -> None:
        """Look again for the records that were missing, because tasks have worked on them."""
        self._read({each.key for each in problems if self._records.get(each.key) is None})

    def forget_missing(self) -> None:
        """Have every record that was missing be looked for again, when it is next asked for."""
        self._records = {key: found for key, found in self._records.items() if found is not None}


class _Noting(Ledger):
    """A ledger that answers from what another has read, and notes the keys of all else."""

    def __init__(self, store: Store, records: dict[str, Record | None]) -> None:
        self.store, self._records = store, records
        self.unread: set[str] = set()

    def _read(self, keys: Iterable[str]) -> None:
        self.unread.update(keys)
