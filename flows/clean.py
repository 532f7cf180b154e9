"""`nlce clean`: remove from a store what killed writers have left behind."""

from collections.abc import Iterator
from typing import Any

from nlce.errors import InputError
from storage.files import Listed
from storage.leftovers import Leftover, leftovers
from storage.store import Store
from tasks.execute import checkpoints


def _spent_checkpoints(store: Store, listing: dict[str, Listed]) -> Iterator[Leftover]:
    """The checkpoints of problems that are solved. All others are kept, to be resumed from."""
    in_journals = [path for path in listing if "/checkpoint-" in path]
    keys = {path.split("/")[1] for path in in_journals if path.startswith("journal/")}
    for key in sorted(filter(store.records.find, keys)):
        journal = store.journal(key)
        for path in journal.paths(checkpoints(journal)):
            sizes = [
                listing[file].size for file in in_journals if f"{file}/".startswith(f"{path}/")
            ]
            yield Leftover(path, "checkpoint", len(sizes), sum(sizes), is_abandoned=True)


def clean(location: str, *, dry_run: bool, quiet_hours: float) -> dict[str, Any]:
    """The JSON of `nlce clean`: what was removed, or would be, and what may still be in use.

    A writer on another machine counts as dead if its files have not changed for `quiet_hours`.
    """
    store = Store.open(location)
    if store.id is None:
        raise InputError(f"store: there is none at {store.location}")
    listing = store.files.below("")
    found = {each.path: each for each in leftovers(store, listing, 3600 * quiet_hours)}
    for checkpoint in _spent_checkpoints(store, listing):
        found.setdefault(checkpoint.path, checkpoint)
    abandoned = [each for each in found.values() if each.is_abandoned]
    if abandoned and not dry_run:
        for leftover in abandoned:
            store.files.remove(leftover.path)
        remaining = (each.path for each in abandoned if _is_there(store, each))
        if path := next(remaining, None):
            raise OSError(f"cannot remove {path} from {store.location}; is it writable?")

    def described(leftover: Leftover) -> dict[str, Any]:
        return {name: getattr(leftover, name) for name in ("path", "kind", "files", "bytes")}

    return {
        "store": store.location,
        "dry_run": dry_run,
        "removed": [described(each) for each in abandoned],
        "kept": [described(each) for each in found.values() if not each.is_abandoned],
    }


def _is_there(store: Store, leftover: Leftover) -> bool:
    if leftover.path.endswith((".draft", ".zip")):
        return store.files.read(leftover.path) is not None
    return bool(store.files.below(leftover.path))
