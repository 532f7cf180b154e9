"""Campaign files as people save them, and errors that point at a line."""

import copy
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flows.campaign.campaign import Campaign
from flows.campaign.cif import read_cif
from flows.campaign.complaints import validated
from flows.campaign.method_table import MethodTable
from flows.campaign.modes import read_modes
from flows.campaign.parser import parse_tables
from flows.campaign.slips import refuse_rounded_positions
from flows.campaign.text import key_in, lines_of
from nlce.errors import InputError
from nlce.fitting.settings import FitSettings

MAX_BYTES = 4 * 2**20
Source = str | os.PathLike[str] | Mapping[str, Any]
_COMMENT = re.compile(r"""((?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*)#.*""")


def read_campaign(
    source: Source,
    methods: Sequence[MethodTable],
    overrides: Sequence[str] = (),
    *,
    is_fit: bool = False,
) -> Campaign:
    """The campaign in a file, or in a mapping of the same tables, with `--set` applied.

    Unless it `is_fit`, any [fit] table is checked and then left out.
    """
    with located(source, overrides):
        if isinstance(source, Mapping):
            tables, name = copy.deepcopy(dict(source)), "campaign"
        else:
            stem = path_as_text(Path(source).stem)
            name = "".join(c for c in stem if c.isprintable()).strip() or "campaign"
            tables = _tables(_text(Path(source)))
        folder = Path() if isinstance(source, Mapping) else Path(source).parent
        tables = _overridden(tables, overrides)
        read_cif(tables, folder)
        if is_fit:
            if not key_in(tables, "fit"):
                raise InputError("fit: this needs a [fit] table, with `data` and `free`")
            read_modes(tables, folder)
        elif key := key_in(tables, "fit"):
            validated(FitSettings, "fit", tables.pop(key))
        campaign = parse_tables(tables, methods, name)
        # This is no part of parsing, because a store with such a campaign must keep reporting.
        refuse_rounded_positions(campaign.model)
    return campaign


def path_as_text(path: str | os.PathLike[str]) -> str:
    """A path for people to read. Bytes that the locale cannot decode are read as UTF-8."""
    return os.fspath(path).encode(errors="surrogateescape").decode(errors="ignore")


@contextmanager
def located(source: Source, overrides: Sequence[str] = ()) -> Iterator[None]:
    """Put the file, and the line of the key that an error names, in front of its message."""
    try:
        yield
    except InputError as error:
        key = str(error).partition(":")[0].lower()
        if isinstance(source, Mapping) or key in ("store", "out"):
            raise
        if any(override.lower().replace(" ", "").startswith(key + "=") for override in overrides):
            raise InputError(f"--set {error}") from None
        line = None if key.startswith("line") else _line_of(Path(source), key.split("."))
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None


def _text(path: Path) -> str:
    """The file's text without its comments, whatever its encoding and line ends."""
    lines = []
    for number, line in enumerate(lines_of(path, MAX_BYTES, "a campaign file"), start=1):
        # Comments may be in any code page, because nothing reads them.
        lines.append(match[1] if "#" in line and (match := _COMMENT.fullmatch(line)) else line)
        if "\ufffd" in lines[-1]:
            raise InputError(f"line {number}: a character is not UTF-8; save the file as UTF-8")
    return "\n".join(lines)


def _tables(text: str) -> dict[str, Any]:
    """The tables in TOML text. A syntax error gets a hint at its likely cause."""
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        lines, where = text.split("\n"), re.search(r" \(at line (\d+).*", str(error))
        number = int(where[1]) if where else len(text.rstrip().split("\n"))
        line, cause = lines[number - 1].strip(), str(error).partition(" (at")[0]
        for pattern, hint in (
            (r"=\s*[-+]?\d+,\d", "a number has a decimal comma; write a point"),
            (r"[“”„‘’«»]", "it has typographic quotes; write plain ones"),
            (r"[−–—]", "it has a typographic minus; write a hyphen"),
            (r"[\xa0\u2000-\u200b\u202f\ufeff]", "it has a no-break or invisible space"),
            (r"=\s*[-+]?\.\d|\d\.\s*$", "a number needs a digit on both sides of its point"),
            (r"=\s*(True|False)$", "write true and false in lower case"),
            (r"=\s*\d*[A-Za-z][\w/+-]*$", "text needs quotes"),
        ):
            if re.search(pattern, line):
                cause = hint
                break
        raise InputError(f"line {number}: not valid TOML: {cause}") from None


def _overridden(tables: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """The tables with each override, such as "model.J=0.3", written into them."""
    for override in overrides:
        path, equals, text = override.partition("=")
        if not equals or not all(keys := [key.strip() for key in path.split(".")]):
            raise InputError(f"--set expects table.key=value, not {override!r}")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (RecursionError, ValueError):
            value = text.strip()
        table = tables
        for depth, typed in enumerate(keys, start=1):
            key = key_in(table, typed.lower()) or typed
            if depth == len(keys):
                table[key] = value
            elif not isinstance(table := table.setdefault(key, {}), dict):
                raise InputError(f"--set {path}: {typed} is not a table")
    return tables


def _line_of(path: Path, key: list[str]) -> int | None:
    """The line that sets the longest part of a dotted key."""
    try:
        lines = _text(path).lower().split("\n")
    except InputError:
        return None
    table: list[str] = []
    best, depth = None, 0
    for number, line in enumerate(lines, start=1):
        if match := re.match(r"\s*\[+\s*([\w.]+)\s*\]", line):
            here = table = match[1].split(".")
        elif match := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            here = table + match[1].split(".")
        else:
            continue
        if here == key[: len(here)] and len(here) > depth:
            best, depth = number, len(here)
    return best
