"""Files at a URL, such as s3://…, through the library fsspec."""

import contextlib
import datetime
from collections.abc import Callable
from typing import Any, TypeVar

import fsspec
import tenacity

from nlce.errors import InputError
from storage.files import REQUESTS, Listed, side_by_side

_Answer = TypeVar("_Answer")
# For how long a request is repeated while the server fails or cannot be reached.
PATIENCE_SECONDS = 120.0
_FINAL = FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError


def _reply(error: BaseException) -> dict[str, Any]:
    """What an S3 server has answered, if that is the cause of this error."""
    reply = getattr(error.__cause__, "response", None)
    return reply if isinstance(reply, dict) else {}


def _may_pass(error: BaseException) -> bool:
    """Whether the same request may succeed later. 409 is a clash of two conditional writes."""
    status = _reply(error).get("ResponseMetadata", {}).get("HTTPStatusCode")
    if status is not None:
        return bool(status >= 500 or status in (408, 409, 429))
    return isinstance(error, OSError) and not isinstance(error, _FINAL)


class RemoteFiles:
    """`Files` at a URL. Listings are not cached, since others write there too.

    With `is_known`, the place has answered before. A failure is then likely to pass, and hours of
    work may be waiting to be stored, so the request is repeated. Otherwise it is reported at once.
    """

    is_remote = True

    def __init__(self, url: str, *, is_known: bool) -> None:
        self._is_s3, self._is_known = url.startswith(("s3://", "s3a://")), is_known
        options: dict[str, Any] = {"use_listings_cache": False}
        if self._is_s3:
            chosen = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
            options["config_kwargs"] = {"max_pool_connections": REQUESTS} | chosen
            options["max_concurrency"] = 1  # or each read first asks for the size, to split it
        try:
            self._fs, self._root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError) as error:
            raise InputError(f"store: cannot use {url}: {error}") from None

    def _at(self, path: str) -> str:
        return f"{self._root}/{path}".rstrip("/")

    def _ask(self, request: Callable[[], _Answer]) -> _Answer:
        """The request's answer. Its errors, whatever their type, are raised as OSError."""

        def once() -> _Answer:
            try:
                return request()
            except OSError:
                raise
            except Exception as error:
                raise OSError(f"{type(error).__name__}: {error}") from error

        return tenacity.Retrying(
            retry=tenacity.retry_if_exception(_may_pass),
            wait=tenacity.wait_random_exponential(0.5, max=10),
            stop=tenacity.stop_after_delay(PATIENCE_SECONDS if self._is_known else 0),
            reraise=True,
        )(once)

    def read(self, path: str) -> bytes | None:
        try:
            return bytes(self._ask(lambda: self._fs.cat_file(self._at(path))))
        except FileNotFoundError:
            return None

    def write(self, path: str, data: bytes, mode: str = "overwrite") -> None:
        if not self._is_s3:  # where folders are real; on S3 this would make a bucket
            self._ask(lambda: self._fs.makedirs(self._at(path).rpartition("/")[0], exist_ok=True))
        self._ask(lambda: self._fs.pipe_file(self._at(path), data, mode=mode))

    def create(self, path: str, data: bytes) -> bool:
        try:
            self.write(path, data, mode="create")
        except OSError as error:
            # s3fs knows a taken name only if the reply names the condition, which MinIO's does not.
            code = _reply(error).get("Error", {}).get("Code")
            if isinstance(error, FileExistsError) or code == "PreconditionFailed":
                return False
            raise
        return True

    def _listing(self, folder: str, depth: int | None) -> dict[str, dict[str, Any]]:
        """What lies in a folder, by its path within it. With a `depth`, that includes folders."""
        top = self._at(folder)
        try:
            if self._is_s3:
                found = self._ask(lambda: self._s3_listing(top, depth))
            else:
                options = {"maxdepth": depth, "withdirs": depth is not None, "detail": True}
                found = self._ask(lambda: self._fs.find(top, **options))
        except FileNotFoundError:
            return {}
        # An S3 console makes a folder as an empty object, which is then listed within itself.
        within = {name.removeprefix(top).strip("/"): entry for name, entry in found.items()}
        return {name: entry for name, entry in within.items() if name or entry.get("size")}

    def _s3_listing(self, top: str, depth: int | None) -> dict[str, dict[str, Any]]:
        """One request for each 1,000 names, where s3fs makes three for a folder that is empty."""
        bucket, _, key = top.partition("/")
        query = {"Bucket": bucket, "Prefix": key and f"{key}/", "Delimiter": "/" if depth else ""}
        found: dict[str, dict[str, Any]] = {}
        while True:
            page = self._fs.call_s3("list_objects_v2", **query)
            for entry in page.get("Contents", ()):
                found[f"{bucket}/{entry['Key']}"] = entry | {"size": entry["Size"]}
            found |= {f"{bucket}/{entry['Prefix']}": {} for entry in page.get("CommonPrefixes", ())}
            if not page.get("IsTruncated"):
                is_file = not found and key and top == self._root and self._fs.isfile(top)
                return {top: {"size": self._fs.size(top)}} if is_file else found
            query["ContinuationToken"] = page["NextContinuationToken"]

    def names(self, folder: str) -> list[str]:
        return sorted(self._listing(folder, 1))

    def below(self, folder: str) -> dict[str, Listed]:
        return {
            name: Listed(entry.get("size") or 0, _last_change(entry))
            for name, entry in self._listing(folder, None).items()
        }

    def remove(self, path: str) -> None:
        with contextlib.suppress(Exception):
            paths = [f"{path}/{name}" for name in self.below(path)] or [path]
            side_by_side(self, lambda each: self._fs.rm_file(self._at(each)), paths)


def _last_change(entry: dict[str, Any]) -> float | None:
    """The time in an entry of a listing, which each file system gives under a name of its own."""
    times = (entry.get(name) for name in ("LastModified", "mtime", "last_modified", "created"))
    time = next(filter(None, times), None)
    if isinstance(time, datetime.datetime):
        return time.timestamp()
    return float(time) if isinstance(time, int | float) else None
