"""The store, which alone says what work is done. docs/store.md describes its layout."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from nlce.errors import InputError
from storage.encoding import encode_dataset, group_file
from storage.files import Files, LocalFiles, absolute
from storage.folder_shelf import FolderShelf
from storage.shelf import Shelf
from storage.zip_shelf import ZipShelf

if TYPE_CHECKING:
    import xarray

# The version of the layout for new stores. A store with a higher one is refused.
FORMAT = 2
# How each format keeps its records. A store stays in the format in which it was made.
_SHELVES: dict[int, type[Shelf]] = {1: FolderShelf, 2: ZipShelf}
_AS_TEXT = json.JSONEncoder(sort_keys=True, allow_nan=False, check_circular=False)


def digest(identity: Any) -> str:
    """The key of anything that JSON can hold: the first 32 hexadecimal digits of its SHA-256."""
    text = _AS_TEXT.encode(identity)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def files_at(location: str, *, is_known: bool = False) -> Files:
    """The files at a location that `absolute` has given. With `is_known`, a store is there."""
    if "://" not in location:
        return LocalFiles(Path(location))
    from storage.remote import RemoteFiles

    return RemoteFiles(location, is_known=is_known)


class Store:
    """A folder or URL that holds records, campaigns, results and journals. Make one with `open`.

    `records`, `campaigns` and `results` are its shelves of those. `id` is a random name that tells
    this store from any other, and is None while the store does not exist.
    """

    def __init__(self, location: str, id: str | None, format: int = FORMAT) -> None:
        self.location, self.id, self.format = location, id, format
        self.files = files_at(location, is_known=id is not None)
        self.records, self.campaigns = self.shelf("records"), self.shelf("campaigns")
        self.results = FolderShelf(self.files, "results")

    def __reduce__(self) -> tuple[Any, ...]:
        """Send no connection to a worker, which opens one of its own."""
        return Store, (self.location, self.id, self.format)

    @classmethod
    def open(cls, location: str | os.PathLike[str], *, create: bool = False) -> Self:
        """Open the store at a location and, with `create`, make it if nothing is there yet.

        Raises InputError for anything but one of our stores, an empty folder, or nothing at all.
        """
        place = absolute(location)
        if place.endswith(".toml") and Path(place).is_file():
            raise InputError(
                f"store: {place} is a campaign file; name its store, which is "
                "results/<name>.zarr unless the run was given another"
            )
        try:
            return cls(place, *_identify(place, create))
        except InputError:
            raise
        except Exception as error:  # every file system has errors of its own
            raise InputError(f"store: cannot use {place}: {error}") from None

    def shelf(self, folder: str) -> Shelf:
        """The shelf in one of the store's folders."""
        return self.results if folder == "results" else _SHELVES[self.format](self.files, folder)

    def journal(self, key: str) -> Shelf:
        """The shelf for the checkpoints, job tags, claims and failures that belong to one key."""
        return self.shelf(f"journal/{key}")

    def journal_keys(self) -> set[str]:
        """The keys whose journals may have entries."""
        return set(self.files.names("journal")) - {"zarr.json"} if self.id else set()

    def keep_result(self, prefix: str, dataset: "xarray.Dataset") -> str:
        """Commit a reduced result, unless it is there already, and give its group's path."""
        name = f"{prefix}-{dataset_digest(dataset)[:12]}"
        if (path := self.results.place(name)) is None:
            self.results.commit(name, encode_dataset(dataset))
            path = self.results.place(name)
        if path is None:
            raise OSError(f"the result could not be read back from {self.location}")
        return path


def dataset_digest(dataset: "xarray.Dataset") -> str:
    """A hash of a dataset's values and attributes, which is quicker to find than its encoding."""
    hashed = hashlib.sha256(repr(sorted(dataset.attrs.items())).encode())
    for name, variable in sorted(dataset.variables.items()):
        values = variable.values
        about = name, name in dataset.coords, variable.dims, values.shape, values.dtype.str
        hashed.update(repr((about, variable.attrs)).encode())
        hashed.update(
            repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()
        )
    return hashed.hexdigest()


def _identify(location: str, create: bool) -> tuple[str | None, int]:
    """The id and the format of the store at a location, after creating it if asked to."""
    files = files_at(location)
    if all(name.endswith((".draft", ".DS_Store")) for name in files.names("")):
        if not create:
            return None, FORMAT
        root = group_file({"nlce_flow": {"format": FORMAT, "id": uuid.uuid4().hex}})
        files.create("zarr.json", root)
    try:
        facts = json.loads(files.read("zarr.json") or b"")["attributes"]["nlce_flow"]
        version, identity = int(facts["format"]), str(facts["id"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"store: {location} holds other files and is not an nlce-flow store; "
            "name a new or empty folder"
        ) from None
    if version not in _SHELVES:
        raise InputError(
            f"store: {location} has format {version}, and this release reads formats up "
            f"to {FORMAT}; upgrade nlce-flow"
        )
    return identity, version
