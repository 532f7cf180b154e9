"""Named groups that are written once, by many writers and without locks."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator

from nlce.record import Record
from storage.encoding import Group, decode, encode
from storage.files import Files


class Shelf(ABC):
    """One folder of the store, which keeps named Zarr groups.

    Each name has a row of numbered *slots*, which are files that can be created only once. A
    writer *commits* its group by creating the first free slot, with checksums that vouch for the
    group. Readers take the lowest slot whose checksums hold, so all of them pick the same copy,
    and a damaged one can be replaced without being changed. A subclass says what a slot holds.

    `damaged` collects the names for which `find` met slots, but no intact one.
    """

    def __init__(self, files: Files, folder: str) -> None:
        self._files, self._folder = files, folder
        self.damaged: set[str] = set()

    @abstractmethod
    def _slot(self, name: str, number: int) -> str:
        """The path of a slot."""

    @abstractmethod
    def _verified(self, name: str, content: bytes) -> Group | None:
        """The group for which a slot with this content vouches, or None if either is damaged."""

    @abstractmethod
    def commit(self, name: str, group: Group) -> bool:
        """Write a group, and say whether this copy of it is the one that counts."""

    @abstractmethod
    def names(self) -> list[str]:
        """The sorted names that have a slot. Their files are not checked."""

    @abstractmethod
    def paths(self, names: list[str]) -> list[str]:
        """The files and folders that hold these groups, the slots first."""

    def _contents(self, name: str) -> Iterator[bytes]:
        """What the name's slots hold, up to the first free one."""
        for number in itertools.count():
            if (content := self._files.read(self._slot(name, number))) is None:
                return
            yield content

    def _take_slot(self, name: str, content: bytes) -> bool:
        """Create the first free slot, unless an intact one comes before it. Says whether it did.

        No two writers may have the same content, or both would take the slot for their own.
        """
        number = 0
        while not self._files.create(self._slot(name, number), content):
            other = self._files.read(self._slot(name, number)) or b""
            if other == content:  # a repeated request met its own first try
                break
            if self._verified(name, other):
                return False
            number += 1
        return True

    def find(self, name: str) -> Group | None:
        """The committed group, or None if no copy is intact."""
        has_slots = False
        for content in self._contents(name):
            if group := self._verified(name, content):
                return group
            has_slots = True
        if has_slots:
            self.damaged.add(name)
        return None

    def get(self, name: str) -> Record | None:
        """The record of this name, or None if there is none."""
        group = self.find(name)
        return decode(group) if group else None

    def put(self, name: str, record: Record) -> bool:
        """Commit a record, and say whether this copy of it is the one that counts."""
        return self.commit(name, encode(record))

    def discard(self, names: list[str]) -> None:
        """Delete these groups: first their slots, so that no reader finds half of one."""
        for path in self.paths(names) if names else ():
            self._files.remove(path)
