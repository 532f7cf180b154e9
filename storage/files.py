"""Files under a folder or a URL, behind the few operations that the store needs.

Names are never read as patterns.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar
from urllib.parse import urlsplit

from nlce.errors import InputError
from storage.writers import signature

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
# The most requests that are under way at once.
REQUESTS = 32


class Listed(NamedTuple):
    """A file's size in bytes, and its last change in seconds since 1970, if that is known."""

    size: int
    changed: float | None


class Files(Protocol):
    """The files under one root. Paths are relative to it, with "/" between their parts.

    With `is_remote`, each operation is a request over a network, and so is slow.
    """

    is_remote: bool

    def read(self, path: str) -> bytes | None:
        """A file's bytes, or None if it does not exist."""

    def write(self, path: str, data: bytes) -> None:
        """Write or overwrite a file, and make its folders. A crash may leave a part of it."""

    def create(self, path: str, data: bytes) -> bool:
        """Write a whole file at once, unless it exists. Says whether it did."""

    def names(self, folder: str) -> list[str]:
        """The sorted names in a folder; there are none if it does not exist."""

    def below(self, folder: str) -> dict[str, Listed]:
        """All files at any depth of a folder, by their paths within it."""

    def remove(self, path: str) -> None:
        """Delete a file, or a folder with all that it holds, if possible. It never raises."""


def side_by_side(
    files: Files, operation: Callable[[_Item], _Answer], items: Iterable[_Item]
) -> list[_Answer]:
    """The operation's answer for each item. Remote files are sent many requests at once."""
    if not files.is_remote or len(items := list(items)) < 2:
        return [operation(item) for item in items]
    pool = ThreadPoolExecutor(REQUESTS)
    try:
        return list(pool.map(operation, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a dead server


def absolute(location: str | os.PathLike[str]) -> str:
    """A store's location in the form that means the same to every worker, wherever it runs.

    A path is made absolute. A URL with a password or options is refused.
    """
    text = os.fspath(location)
    if "://" not in text or text.startswith("file://"):
        return str(Path(os.path.expanduser(text.removeprefix("file://"))).resolve())  # noqa: PTH111
    parts = urlsplit(text)
    if parts.password or parts.query:
        raise InputError(
            "store: the URL must not hold credentials or options, because it appears in logs; "
            "give them in the environment or in fsspec's configuration"
        )
    return text.rstrip("/")


class LocalFiles:
    """`Files` in a folder of this machine's file system."""

    is_remote = False

    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, path: str) -> bytes | None:
        try:
            with open(f"{self._root}/{path}", "rb", buffering=0) as file:  # noqa: PTH123 - speed
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, path: str, data: bytes) -> None:
        target = self._root / path
        try:
            target.write_bytes(data)
        except FileNotFoundError:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(data)

    def create(self, path: str, data: bytes) -> bool:
        """Write a draft, and give it its name by a hard link, which fails if the name is taken."""
        target = self._root / path
        draft = target.with_name(f".{signature()}.draft")
        try:
            self.write(str(draft), data)
            os.link(draft, target)
        except OSError:
            if not draft.exists() or draft.stat().st_size < len(data):
                raise  # it was the writing that failed, and not the link
            if os.path.lexists(target):
                return False
            draft.replace(target)  # no hard links here, so two writers can both win
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        return True

    def names(self, folder: str) -> list[str]:
        try:
            return sorted(entry.name for entry in (self._root / folder).iterdir())
        except FileNotFoundError:
            return []

    def below(self, folder: str) -> dict[str, Listed]:
        top, found = self._root / folder, {}
        for parent, _, names in os.walk(top):
            for path in (Path(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):  # a draft that has just gone
                    facts = path.lstat()
                    found[path.relative_to(top).as_posix()] = Listed(facts.st_size, facts.st_mtime)
        return found

    def remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            (self._root / path).unlink()
        shutil.rmtree(self._root / path, ignore_errors=True)
