"""A shelf that keeps each group as a folder, which xarray can open as it is."""

import hashlib
import itertools
import json

from storage.encoding import Group, group_file
from storage.files import side_by_side
from storage.shelf import Shelf
from storage.writers import signature


class FolderShelf(Shelf):
    """A writer first puts its copy of a group, an *attempt*, into <folder>/<name>.<attempt>.

    The slot commits/<folder>/<name>.<n> is a *marker*, which names the attempt and lists its files'
    checksums.
    """

    def _slot(self, name: str, number: int) -> str:
        return f"commits/{self._folder}/{name}.{number}/zarr.json"

    def _marked(self, name: str, marker: bytes) -> tuple[str, dict[str, str]] | None:
        """The path and the checksums that a marker names, or None if it is damaged."""
        try:
            facts = json.loads(marker)["attributes"]
            path, sums = f"{self._folder}/{name}.{facts['attempt']}", dict(facts["sha256"])
            return (path, sums) if facts["seal"] == _seal(name, sums) else None
        except (ValueError, KeyError, TypeError):
            return None

    def _verified(self, name: str, content: bytes) -> Group | None:
        if (marked := self._marked(name, content)) is None:
            return None
        path, sums = marked
        read = side_by_side(self._files, lambda file: self._files.read(f"{path}/{file}"), sums)
        group = {file: data or b"" for file, data in zip(sums, read, strict=True)}
        return group if _checksums(group) == sums else None

    def place(self, name: str) -> str | None:
        """The path of the committed group, or None if there is none.

        An object store guards its files' bytes by itself, and each would cost a request to read.
        So there it is only checked that none is missing.
        """
        for marker in self._contents(name):
            if marked := self._marked(name, marker):
                path, sums = marked
                if self._files.is_remote and sums.keys() <= self._files.below(path).keys():
                    return path
                if not self._files.is_remote and self._verified(name, marker):
                    return path
        return None

    def commit(self, name: str, group: Group) -> bool:
        """Write an attempt and its marker. If an intact one came first, this one is removed."""
        attempt, sums = signature(), _checksums(group)
        path = f"{self._folder}/{name}.{attempt}"
        try:
            self._make_parents()
            side_by_side(
                self._files, lambda file: self._files.write(f"{path}/{file}", group[file]), group
            )
        except OSError:
            self._files.remove(path)
            raise
        marker = group_file({"attempt": attempt, "sha256": sums, "seal": _seal(name, sums)})
        if not (counts := self._take_slot(name, marker)):
            self._files.remove(path)
        return counts

    def _make_parents(self) -> None:
        """Make each folder above attempts and markers a Zarr group, so that Zarr can open it."""
        if self._files.read(f"commits/{self._folder}/zarr.json") is None:
            for folder in (self._folder, f"commits/{self._folder}"):
                for parent in itertools.accumulate(folder.split("/"), "{}/{}".format):
                    self._files.create(f"{parent}/zarr.json", group_file({}))

    def names(self) -> list[str]:
        markers = (entry.rpartition(".") for entry in self._files.names(f"commits/{self._folder}"))
        return sorted({name for name, _, number in markers if number.isdigit()})

    def paths(self, names: list[str]) -> list[str]:
        return [
            f"{folder}/{entry}"
            for folder in (f"commits/{self._folder}", self._folder)
            for entry in self._files.names(folder)
            if entry.rpartition(".")[0] in names
        ]

    def uncommitted(self, attempts: list[str]) -> list[str]:
        """Those of the folder's entries <name>.<attempt> that no marker can name.

        A damaged marker might name any attempt of its group, so none of those is given.
        """
        slots = [
            slot
            for slot in self._files.names(f"commits/{self._folder}")
            if slot.rpartition(".")[2].isdigit()
        ]
        paths = [f"commits/{self._folder}/{slot}/zarr.json" for slot in slots]
        markers = side_by_side(self._files, self._files.read, paths)
        committed, doubtful = set(), set()
        for slot, marker in zip(slots, markers, strict=True):
            name = slot.rpartition(".")[0]
            if marked := self._marked(name, marker or b""):
                committed.add(marked[0])
            elif marker is not None:
                doubtful.add(name)
        return [
            attempt
            for attempt in attempts
            if f"{self._folder}/{attempt}" not in committed
            and attempt.rpartition(".")[0] not in doubtful
        ]


def _checksums(group: Group) -> dict[str, str]:
    return {file: hashlib.sha256(data).hexdigest() for file, data in group.items()}


def _seal(name: str, sums: dict[str, str]) -> str:
    """A checksum of a marker's list of checksums, which shows whether that list is whole."""
    return hashlib.sha256(json.dumps([name, sorted(sums.items())]).encode()).hexdigest()
