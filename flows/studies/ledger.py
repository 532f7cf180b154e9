"""What a store holds of the problems that a study asks about."""

import sys
import zlib
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from nlce.record import Record
from storage.encoding import Group, decode, facts_of
from storage.files import side_by_side
from storage.store import Store
from tasks.problems.problem import Problem

# The optimiser's bulky arrays, which no study needs.
_LEFT_OUT = "curvature/", "history/"
_MOST_DECODED = 4096


class Ledger:
    """A ledger looks up the verified record of a problem, and remembers the answer.

    A study is replayed many times in one run, so each record is read from the store only once. It
    is kept as bytes, which take the least memory, and of many only the presence matters.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._groups: dict[str, Group | None] = {}
        self._decoded = lru_cache(_MOST_DECODED)(lambda key: decode(self._groups[key] or {}))

    def _group(self, problem: Problem) -> Group | None:
        if problem.key not in self._groups:
            self._read([problem.key])
        return self._groups.get(problem.key)

    def has(self, problem: Problem) -> bool:
        """Whether the problem is solved."""
        return self._group(problem) is not None

    def get(self, problem: Problem) -> Record | None:
        """The problem's record, without the optimiser's bulky arrays, or None if it is unsolved."""
        return self._decoded(problem.key) if self.has(problem) else None

    def facts(self, problem: Problem) -> dict[str, Any]:
        """The facts of the problem's record, of which there are none if it is unsolved."""
        return facts_of(group) if (group := self._group(problem)) else {}

    def _read(self, keys: Iterable[str]) -> None:
        def find(key: str) -> tuple[str, Group | None]:
            group = self.store.records.find(key)
            return key, group and {
                sys.intern(path): data
                for path, data in group.items()
                if not path.startswith(_LEFT_OUT)
            }

        if self.store.id:
            self._groups.update(side_by_side(self.store.files, find, keys))

    def read_ahead(self, questions: Callable[["Ledger"], object]) -> None:
        """Fetch the records that `questions` will ask a ledger for, with many requests at once.

        Which those are can depend on other records. So it is tried on a stand-in, which calls all
        unread records missing and notes their keys, until it has asked for no more of them.
        """
        while self.store.id and self.store.files.is_remote:
            stand_in = _Noting(self)
            questions(stand_in)
            if not stand_in.unread:
                return
            self._read(stand_in.unread)

    def refresh(self, problems: Iterable[Problem]) -> None:
        """Look again for the records that were missing, because tasks have worked on them."""
        self._read({each.key for each in problems if self._groups.get(each.key) is None})

    def forget_missing(self) -> None:
        """Have every record that was missing be looked for again, when it is next asked for."""
        for key in [key for key, group in self._groups.items() if group is None]:
            del self._groups[key]

    def fingerprints(self) -> dict[str, int | None]:
        """For each record that was asked for, a checksum of its facts, or None if it is missing.

        The facts hold the time that solving took, so they tell any two copies of a record apart.
        """
        groups = self._groups.items()
        return {key: zlib.crc32(group["zarr.json"]) if group else None for key, group in groups}


class _Noting(Ledger):
    """A ledger that answers from what another has read, and notes the keys of all else."""

    def __init__(self, ledger: Ledger) -> None:
        self.store, self._groups, self._decoded = ledger.store, ledger._groups, ledger._decoded
        self.unread: set[str] = set()

    def _read(self, keys: Iterable[str]) -> None:
        self.unread.update(keys)
