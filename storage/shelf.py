"""Named groups that are written once, and count only when a marker with checksums says so."""

import hashlib
import itertools
import json
import uuid

from nlce.record import Record
from storage.encoding import Group, decode, encode, group_file
from storage.files import Files


class Shelf:
    """An attempt writes <folder>/<name>.<attempt>, then the first free commits/<folder>/<name>.<n>.

    Readers take the lowest n whose files match its checksums, so all of them pick the same one.
    """

    def __init__(self, files: Files, folder: str) -> None:
        self._files, self._folder = files, folder
        self.damaged: set[str] = set()

    def _marker(self, name: str, number: int) -> str:
        return f"commits/{self._folder}/{name}.{number}/zarr.json"

    def _verified(self, name: str, marker: bytes) -> tuple[str, Group] | None:
        try:
            facts = json.loads(marker)["attributes"]
            path, sums = f"{self._folder}/{name}.{facts['attempt']}", dict(facts["sha256"])
            intact = facts["seal"] == _seal(name, sums)
        except (ValueError, KeyError, TypeError):
            return None
        group = {file: self._files.read(f"{path}/{file}") or b"" for file in sums if intact}
        return (path, group) if intact and _checksums(group) == sums else None

    def find(self, name: str) -> tuple[str, Group] | None:
        """The committed group's path in the store, and its files."""
        number = 0
        while (marker := self._files.read(self._marker(name, number))) is not None:
            if found := self._verified(name, marker):
                return found
            number += 1
        if number:
            self.damaged.add(name)
        return None

    def get(self, name: str, without: tuple[str, ...] = ()) -> Record | None:
        found = self.find(name)
        return decode(found[1], without) if found else None

    def put(self, name: str, record: Record) -> bool:
        return self.commit(name, encode(record))

    def commit(self, name: str, group: Group) -> bool:
        """Whether this attempt is the one that counts."""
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
        if self._files.read(f"commits/{self._folder}/zarr.json") is None:
            for folder in (self._folder, f"commits/{self._folder}"):
                for parent in itertools.accumulate(folder.split("/"), "{}/{}".format):
                    self._files.create(f"{parent}/zarr.json", group_file({}))

    def names(self) -> list[str]:
        markers = (entry.rpartition(".") for entry in self._files.names(f"commits/{self._folder}"))
        return sorted({name for name, _, number in markers if number.isdigit()})

    def discard(self, names: list[str]) -> None:
        for folder in (f"commits/{self._folder}", self._folder):
            for entry in self._files.names(folder) if names else ():
                if entry.rpartition(".")[0] in names:
                    self._files.remove(f"{folder}/{entry}")


def _checksums(group: Group) -> dict[str, str]:
    return {file: hashlib.sha256(data).hexdigest() for file, data in group.items()}


def _seal(name: str, sums: dict[str, str]) -> str:
    """Shows whether the marker's own list of files is whole."""
    return hashlib.sha256(json.dumps([name, sorted(sums.items())]).encode()).hexdigest()
