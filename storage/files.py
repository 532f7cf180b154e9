"""Files under a folder or a URL, behind the few operations that the store needs.

URLs are opened with the library fsspec. Names are never read as patterns.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

import fsspec

from nlce.errors import InputError


class Files(Protocol):
    """The files under one root. Paths are relative to it, with "/" between their parts."""

    def read(self, path: str) -> bytes | None:
        """A file's bytes, or None if it does not exist."""

    def write(self, path: str, data: bytes) -> None:
        """Write or overwrite a file, and make its folders. A crash may leave a part of it."""

    def create(self, path: str, data: bytes) -> bool:
        """Write a whole file at once, unless it exists. Says whether it did."""

    def names(self, folder: str) -> list[str]:
        """The sorted names in a folder; there are none if it does not exist."""

    def remove(self, folder: str) -> None:
        """Delete a folder with all that it holds, as far as that is possible. It never raises."""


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


def files_at(location: str) -> Files:
    """The files at a location that `absolute` has given."""
    return _Remote(location) if "://" in location else _Local(Path(location))


class _Local:
    """`Files` in a folder of this machine's file system."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, path: str) -> bytes | None:
        try:
            return (self._root / path).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, path: str, data: bytes) -> None:
        (self._root / path).parent.mkdir(parents=True, exist_ok=True)
        (self._root / path).write_bytes(data)

    def create(self, path: str, data: bytes) -> bool:
        """Write a draft, and give it its name by a hard link, which fails if the name is taken."""
        target = self._root / path
        draft = target.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            self.write(str(draft), data)
            os.link(draft, target)
        except FileExistsError:
            return False
        except OSError:
            if not draft.exists() or draft.stat().st_size < len(data):
                raise  # it was the writing that failed, and not the link
            if target.exists():  # no hard links here, so two writers can both win
                return False
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        return True

    def names(self, folder: str) -> list[str]:
        try:
            return sorted(entry.name for entry in (self._root / folder).iterdir())
        except FileNotFoundError:
            return []

    def remove(self, folder: str) -> None:
        shutil.rmtree(self._root / folder, ignore_errors=True)


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """Turn the errors of a remote file system, whatever their type, into OSError."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


class _Remote:
    """`Files` at a URL, such as s3://…. Listings are not cached, since others write there too."""

    def __init__(self, url: str) -> None:
        try:
            self._fs, self._root = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"store: cannot use {url}: {error}") from None

    def _at(self, path: str) -> str:
        return f"{self._root}/{path}".rstrip("/")

    @_as_os_error()
    def read(self, path: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(self._at(path)))
        except FileNotFoundError:
            return None

    @_as_os_error()
    def write(self, path: str, data: bytes, mode: str = "overwrite") -> None:
        if "s3" not in self._fs.protocol:  # where folders are real; on S3 this would make a bucket
            self._fs.makedirs(self._at(path).rpartition("/")[0], exist_ok=True)
        self._fs.pipe_file(self._at(path), data, mode=mode)

    def create(self, path: str, data: bytes) -> bool:
        try:
            self.write(path, data, mode="create")
        except OSError as error:
            # s3fs knows a taken name only if the reply names the condition, which MinIO's does not.
            reply = getattr(error.__cause__, "response", None)
            code = reply.get("Error", {}).get("Code") if isinstance(reply, dict) else None
            if isinstance(error, FileExistsError) or code == "PreconditionFailed":
                return False
            raise
        return True

    @_as_os_error()
    def names(self, folder: str) -> list[str]:
        try:
            found = self._fs.ls(self._at(folder), detail=True)
        except FileNotFoundError:
            return []
        # An S3 console makes a folder as an empty object, which is then listed within itself.
        sizes = {entry["name"].rstrip("/"): entry.get("size") for entry in found}
        inside = (name for name, size in sizes.items() if size or name != self._at(folder))
        return sorted(name.rpartition("/")[2] for name in inside)

    def remove(self, folder: str) -> None:
        with contextlib.suppress(Exception):
            for path in self._fs.find(self._at(folder)):
                self._fs.rm_file(path)
