"""The store, which alone says what work is done. docs/store.md describes its layout."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from nlce.errors import InputError
from storage.encoding import encode_dataset, group_file
from storage.files import absolute, files_at
from storage.shelf import Shelf

if TYPE_CHECKING:
    import xarray

# The version of the layout. A store with a higher one is refused.
FORMAT = 1


def digest(identity: Any) -> str:
    """The key of anything that JSON can hold: the first 32 hexadecimal digits of its SHA-256."""
    text = json.dumps(identity, sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Store:
    """A folder or URL that holds records, campaigns, results and journals. Make one with `open`.

    `records` and `campaigns` are its shelves of those. `id` is a random name that tells this store
    from any other, and is None while the store does not exist.
    """

    def __init__(self, location: str, id: str | None) -> None:
        self.location, self.id = location, id
        self._files = files_at(location)
        self.records = Shelf(self._files, "records")
        self.campaigns = Shelf(self._files, "campaigns")

    def __reduce__(self) -> tuple[Any, ...]:
        """Send only the location and id to a worker, which then opens its own connection."""
        return Store, (self.location, self.id)

    @classmethod
    def open(cls, location: str | os.PathLike[str], *, create: bool = False) -> Self:
        """Open the store at a location and, with `create`, make it if nothing is there yet.

        Raises InputError for anything but one of our stores, an empty folder, or nothing at all.
        """
        store = cls(absolute(location), None)
        if store.location.endswith(".toml") and Path(store.location).is_file():
            raise InputError(
                f"store: {store.location} is a campaign file; name its store, which is "
                "results/<name>.zarr unless the run was given another"
            )
        try:
            store.id = store._identify(create)
        except InputError:
            raise
        except Exception as error:  # every file system has errors of its own
            raise InputError(f"store: cannot use {store.location}: {error}") from None
        return store

    def _identify(self, create: bool) -> str | None:
        """Read the store's id and check its format, after creating the store if asked to."""
        entries = [
            name for name in self._files.names("") if not name.endswith((".draft", ".DS_Store"))
        ]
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
        """The shelf for the checkpoints, job tags, claims and failures that belong to one key."""
        return Shelf(self._files, f"journal/{key}")

    def keep_result(self, prefix: str, dataset: "xarray.Dataset") -> str:
        """Commit a reduced result, unless it is there already, and give its group's path."""
        group, shelf = encode_dataset(dataset), Shelf(self._files, "results")
        checksums = {path: hashlib.sha256(data).hexdigest() for path, data in group.items()}
        name = f"{prefix}-{digest(checksums)[:12]}"
        if shelf.find(name) is None:
            shelf.commit(name, group)
        found = shelf.find(name)
        if found is None:
            raise OSError(f"the result could not be read back from {self.location}")
        return found[0]
