"""Bytes under a folder or an fsspec URL. Names are never read as patterns."""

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
    def read(self, path: str) -> bytes | None: ...

    def write(self, path: str, data: bytes) -> None: ...

    def create(self, path: str, data: bytes) -> bool:
        """Write a whole file at once, unless it exists. Says whether it did."""

    def names(self, folder: str) -> list[str]: ...

    def remove(self, folder: str) -> None: ...


def absolute(location: str | os.PathLike[str]) -> str:
    """The location as every worker must see it."""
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
    return _Remote(location) if "://" in location else _Local(Path(location))


class _Local:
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
        target = self._root / path
        draft = target.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            self.write(str(draft), data)
            os.link(draft, target)
        except FileExistsError:
            return False
        except OSError:
            if not draft.exists() or draft.stat().st_size < len(data):
                raise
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
    """Every remote file system has errors of its own."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


class _Remote:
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
        except FileExistsError:
            return False
        return True

    @_as_os_error()
    def names(self, folder: str) -> list[str]:
        try:
            found = self._fs.ls(self._at(folder), detail=False)
        except FileNotFoundError:
            return []
        return sorted(name.rstrip("/").rpartition("/")[2] for name in found)

    def remove(self, folder: str) -> None:
        with contextlib.suppress(Exception):
            for path in self._fs.find(self._at(folder)):
                self._fs.rm_file(path)
