"""What killed writers have left in a store, told apart from what counts and from work in hand."""

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from storage.files import Listed
from storage.folder_shelf import FolderShelf
from storage.store import Store
from storage.writers import is_alive

_DRAFT = re.compile(r"(?:^|/)\.([0-9a-f-]+)\.draft$")
# A file within <shelf>/<name>.<attempt>/.
_IN_ATTEMPT = re.compile(
    r"(records|campaigns|reductions|results|journal/[^/]+)/([^/]+\.[0-9a-f-]{12,})/"
)


class Leftover(NamedTuple):
    """A file or folder of the store that no reader uses.

    With `is_abandoned` it can go. Otherwise its writer may still be at work on it.
    """

    path: str
    kind: str
    files: int
    bytes: int
    is_abandoned: bool


def _has_ended(signed: str, files: list[Listed], quiet_seconds: float) -> bool:
    """Whether a writer is gone. One on another machine counts as gone after a long silence."""
    if (alive := is_alive(signed)) is not None:
        return not alive
    now = time.time()
    return all(file.changed is not None and now - file.changed >= quiet_seconds for file in files)


def leftovers(store: Store, listing: dict[str, Listed], quiet_seconds: float) -> Iterator[Leftover]:
    """The drafts, and the attempts without a marker, in a listing of all the store's files."""
    attempts: dict[str, dict[str, list[Listed]]] = defaultdict(lambda: defaultdict(list))
    for path, file in listing.items():
        if draft := _DRAFT.search(path):
            has_ended = _has_ended(draft[1], [file], quiet_seconds)
            yield Leftover(path, "draft", 1, file.size, has_ended)
        elif place := _IN_ATTEMPT.match(path):
            attempts[place[1]][place[2]].append(file)
    for folder, of_shelf in attempts.items():
        # The writers are judged first. One that had ended by then can add no marker afterwards.
        have_ended = {
            attempt: _has_ended(attempt.rpartition(".")[2], files, quiet_seconds)
            for attempt, files in of_shelf.items()
        }
        for attempt in FolderShelf(store.files, folder).uncommitted(list(of_shelf)):
            sizes = [file.size for file in of_shelf[attempt]]
            path = f"{folder}/{attempt}"
            yield Leftover(path, "attempt", len(sizes), sum(sizes), have_ended[attempt])
