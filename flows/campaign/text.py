"""Text files as people save them, in any encoding and with any line ends."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlce.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def lines_of(path: Path, most_bytes: int, what: str, *, or_windows: bool = False) -> list[str]:
    """A file's lines. Bytes that cannot be decoded become U+FFFD, or `or_windows` its letters."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > most_bytes:
        raise InputError(f"{what} may have at most {most_bytes // 2**20} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace")
    if or_windows and encoding == "utf-8" and "\ufffd" in text:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a\0"))


def key_in(table: Any, key: str) -> Any:
    """A key as it is typed in a table that has not been checked yet, or None if it is not there."""
    names = table if isinstance(table, Mapping) else ()
    return next((name for name in names if str(name).lower() == key), None)


def value_in(table: Any, *keys: str) -> Any:
    """What stands under these nested keys of such a table, or None."""
    for key in keys:
        table = None if (typed := key_in(table, key)) is None else table[typed]
    return table


def in_file(key: str, name: Any, error: Exception) -> InputError:
    """An error about the file that a key names, with the line if the error begins with one."""
    joint = ", " if str(error).startswith("line") else ": "
    return InputError(f"{key}: {name}{joint}{error}")
