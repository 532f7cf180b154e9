"""The store: the only record of what is done."""

import hashlib
import json
import os
import uuid
from typing import TYPE_CHECKING, Any, Self

from nlce.errors import InputError
from storage.encoding import encode_dataset, group_file
from storage.files import absolute, files_at
from storage.shelf import Shelf

if TYPE_CHECKING:
    import xarray

FORMAT = 1


def digest(identity: Any) -> str:
    """The key of anything that JSON can hold."""
    text = json.dumps(identity, sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Store:
    """Made by `open`. `id` is None while the store does not exist."""

    def __init__(self, location: str, id: str | None) -> None:
        self.location, self.id = location, id
        self._files = files_at(location)
        self.records = Shelf(self._files, "records")
        self.campaigns = Shelf(self._files, "campaigns")

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.location, self.id)

    @classmethod
    def open(cls, location: str | os.PathLike[str], *, create: bool = False) -> Self:
        """Refuses anything but one of our stores, an empty folder, or nothing at all."""
        store = cls(absolute(location), None)
        try:
            store.id = store._identify(create)
        except InputError:
            raise
        except Exception as error:  # every file system has errors of its own
            raise InputError(f"store: cannot use {store.location}: {error}") from None
        return store

    def _identify(self, create: bool) -> str | None:
        entries = [n for n in self._files.names("") if not n.endswith((".draft", ".DS_Store"))]
        if not entries and not create:
            return None
        if not entries:
            root = group_file({"nlce_flow": {"format": FORMAT, "id": uuid.uuid4().hex}})
            self._files.create("zarr.json", root)
        try:
            facts = json.loads(self._files.read("zarr.json") or b"")["attributes"]["nlce_flow"]
            version, identity = int(facts["format"]), str(facts["id"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"store: {self.location} holds other files and is not an nlce-flow store; "
                "name a new or empty folder"
            ) from None
        if version > FORMAT:
            raise InputError(
                f"store: {self.location} has format {version}, and this release reads formats up "
                f"to {FORMAT}; upgrade nlce-flow"
            )
        return identity

    def journal(self, key: str) -> Shelf:
        """Checkpoints, job tags, claims and failures that belong to one key."""
        return Shelf(self._files, f"journal/{key}")

    def keep_result(self, prefix: str, dataset: "xarray.Dataset") -> str:
        """Commit a reduced result, unless it is there already, and give its group's path."""
        group, shelf = encode_dataset(dataset), Shelf(self._files, "results")
        name = (
            f"{prefix}-{digest({p: hashlib.sha256(d).hexdigest() for p, d in group.items()})[:12]}"
        )
        if shelf.find(name) is None:
            shelf.commit(name, group)
        found = shelf.find(name)
        if found is None:
            raise OSError(f"the result could not be read back from {self.location}")
        return found[0]
