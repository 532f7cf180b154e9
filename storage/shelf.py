"""Named groups that are written once, and count only when a marker with checksums says so."""

import hashlib
import itertools
import json
import uuid

from nlce.record import Record
from storage.encoding import Group, decode, encode, group_file
from storage.files import Files


class Shelf:
    """One folder of the store, in which many writers can keep named groups without locks.

    A writer first puts its copy of a group, an *attempt*, into <folder>/<name>.<attempt>. It then
    *commits* it by creating the *marker* commits/<folder>/<name>.<n> with the first free n, which
    names the attempt and lists its files' checksums. Readers take the lowest n whose files match
    its checksums, so all of them pick the same attempt.

    `damaged` collects the names for which `find` met markers, but no intact attempt.
    """

    def __init__(self, files: Files, folder: str) -> None:
        self._files, self._folder = files, folder
        self.damaged: set[str] = set()

    def _marker(self, name: str, number: int) -> str:
        return f"commits/{self._folder}/{name}.{number}/zarr.json"

    def _verified(self, name: str, marker: bytes) -> tuple[str, Group] | None:
        """The path and the files of a marker's attempt, or None if either is damaged."""
        try:
            facts = json.loads(marker)["attributes"]
            path, sums = f"{self._folder}/{name}.{facts['attempt']}", dict(facts["sha256"])
            intact = facts["seal"] == _seal(name, sums)
        except (ValueError, KeyError, TypeError):
            return None
        if not intact:
            return None
        group = {file: self._files.read(f"{path}/{file}") or b"" for file in sums}
        return (path, group) if _checksums(group) == sums else None

    def find(self, name: str) -> tuple[str, Group] | None:
        """The committed group's path and its files, or None if no attempt is intact."""
        number = 0
        while (marker := self._files.read(self._marker(name, number))) is not None:
            if found := self._verified(name, marker):
                return found
            number += 1
        if number:
            self.damaged.add(name)
        return None

    def get(self, name: str, without: tuple[str, ...] = ()) -> Record | None:
        """The record of this name, less the arrays in `without`, or None if there is none."""
        found = self.find(name)
        return decode(found[1], without) if found else None

    def put(self, name: str, record: Record) -> bool:
        """Commit a record, and say whether this copy of it is the one that counts."""
        return self.commit(name, encode(record))

    def commit(self, name: str, group: Group) -> bool:
        """Write a group and its marker, and say whether this attempt is the one that counts.

        If an intact attempt was committed first, this one is removed again. Markers of damaged
        attempts are passed over.
        """
        attempt, sums = uuid.uuid4().hex[:12], _checksums(group)
        path = f"{self._folder}/{name}.{attempt}"
        marker = group_file({"attempt": attempt, "sha256": sums, "seal": _seal(name, sums)})
        try:
            self._make_parents()
            for file, data in group.items():
                self._files.write(f"{path}/{file}", data)
        except OSError:
            self._files.remove(path)
            raise
        for number in itertools.count():
            if self._files.create(self._marker(name, number), marker):
                break
            other = self._files.read(self._marker(name, number)) or b""
            if other == marker:  # a repeated request met its own first try
                break
            if self._verified(name, other):
                self._files.remove(path)
                return False
        return True

    def _make_parents(self) -> None:
        """Make each folder above attempts and markers a Zarr group, so that Zarr can open it."""
        if self._files.read(f"commits/{self._folder}/zarr.json") is None:
            for folder in (self._folder, f"commits/{self._folder}"):
                for parent in itertools.accumulate(folder.split("/"), "{}/{}".format):
                    self._files.create(f"{parent}/zarr.json", group_file({}))

    def names(self) -> list[str]:
        """The sorted names that have a marker. Their files are not checked."""
        markers = (entry.rpartition(".") for entry in self._files.names(f"commits/{self._folder}"))
        return sorted({name for name, _, number in markers if number.isdigit()})

    def discard(self, names: list[str]) -> None:
        """Delete these groups: first their markers, so that no reader finds half of one."""
        if not names:
            return
        for folder in (f"commits/{self._folder}", self._folder):
            for entry in self._files.names(folder):
                if entry.rpartition(".")[0] in names:
                    self._files.remove(f"{folder}/{entry}")


def _checksums(group: Group) -> dict[str, str]:
    return {file: hashlib.sha256(data).hexdigest() for file, data in group.items()}


def _seal(name: str, sums: dict[str, str]) -> str:
    """A checksum of a marker's list of checksums, which shows whether that list is whole."""
    return hashlib.sha256(json.dumps([name, sorted(sums.items())]).encode()).hexdigest()
