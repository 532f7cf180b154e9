"""A file of measured modes, as people save it, read into the columns of `fit.data`."""

import csv
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from flows.campaign.text import in_file, key_in, lines_of, value_in
from nlce.errors import InputError
from nlce.parsing import fraction

_MOST_BYTES = 8 * 2**20
_DELIMITERS = ";", "\t", ",", "|", " "
_COLUMNS = {
    "h": "h|qh",
    "k": "k|qk",
    "l": "l|ql",
    "energy": "energy|energies|e|en|omega|ω|energytransfer",
    "error": "errors?|err|sigma|σ|uncertainty|stde?v?|[dδ]e|energyerr(or)?|eerr(or)?|sigmae",
}
# A spreadsheet's errors, such as #DIV/0! and #N/A, are no comments: their row must not vanish.
_COMMENT = re.compile(r"#(?![A-ZÀ-Ý/0]+[!?]|N/?[AV]\b|#+[,;\t]).*|^\s*(%|```).*")
_ENERGY_UNITS = {"mev": "meV", "k": "K", "ghz": "GHz", "cm-1": "cm^-1", "1/cm": "cm^-1"}


class _Header(NamedTuple):
    """The `line` of the header, and the `places` of our columns among its `width` fields."""

    line: int
    delimiter: str
    places: dict[str, int]
    units: dict[str, str]
    width: int


def read_modes(tables: dict[str, Any], folder: Path) -> None:
    """Replace the name of a file under `fit.data` by its columns."""
    fit = value_in(tables, "fit")
    if not isinstance(name := value_in(fit, "data"), str | os.PathLike):
        return
    try:
        lines = lines_of(folder / name, _MOST_BYTES, "a file of modes", or_windows=True)
        header = _with_units_row(lines, _header(lines))
        _check_units(header, value_in(tables, "model", "energy_unit"))
        fit[key_in(fit, "data")] = _columns(lines, header)
    except InputError as error:
        raise in_file("fit.data", name, error) from None


def _fields(line: str, delimiter: str) -> list[str]:
    """A line's fields, without spaces around them and without the empty ones at its end."""
    line = "".join(
        c for c in unicodedata.normalize("NFKC", line) if unicodedata.category(c) != "Cf"
    )
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        return re.sub(r"\s+(?=[(\[])", "", line).replace('"', "").split()
    try:
        [fields] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except (csv.Error, ValueError):
        fields = [line]
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _named(field: str) -> tuple[str | None, str]:
    """The column that a header's field stands for, if any, and its unit."""
    word, unit = re.findall(r"(?s)([^(\[/]*)[(\[/]?(.*)", field.lower().replace("−", "-"))[0]
    word, unit = re.sub(r"[\W_]", "", word), re.sub(r"[\s)\]^{}]", "", unit)
    for suffix in ("", "rlu", "mev", "ghz"):
        for column, pattern in _COLUMNS.items():
            if re.fullmatch(f"({pattern}){suffix}", word):
                return column, unit or suffix
    return None, unit


def _header(lines: list[str]) -> _Header:
    """The first line that names the columns h and energy. What stands above it is a title."""
    for number, line in enumerate(lines[:500], 1):
        for delimiter in _DELIMITERS:
            named = list(map(_named, fields := _fields(line.lstrip("#% "), delimiter)))
            columns = [column for column, _ in named if column]
            # A title may mention both words, but it is not followed by numbers.
            if {"h", "energy"} <= set(columns) and not _is_title(lines[number:]):
                _refuse_doubtful(number, fields)
                if twice := [column for column in columns if columns.count(column) > 1]:
                    raise InputError(f"line {number}: there are two columns for {twice[0]}")
                places = {column: place for place, (column, _) in enumerate(named) if column}
                units = {column: unit for column, unit in named if column}
                return _Header(number, delimiter, places, units, len(named))
    raise InputError(
        "no line names the columns; it needs a header such as h, k, l, energy, error, of which h "
        "and energy are required"
    )


def _refuse_doubtful(line: int, fields: list[str]) -> None:
    """Refuse a second branch in columns of its own, and an error that may be another column's."""
    for before, field in itertools.pairwise(["", *fields]):
        if re.match(r"(?i)(e|en|energy|omega)[\s_]*\d\b", field):
            raise InputError(
                f"line {line}: the column {field} would be ignored; give each mode a row of its own"
            )
        is_plain = _named(field)[0] == "error" and not re.search(
            r"(?i)energy|(\b|_|d)e(\b|_)", field
        )
        if is_plain and re.match(r"(?i)int|i\b|count|amp|area|width|fwhm|weight", before):
            raise InputError(
                f"line {line}: the column {field} may belong to {before}. Call it dE if it is the "
                "energy's, and otherwise by a name such as dI"
            )


def _with_units_row(lines: list[str], header: _Header) -> _Header:
    """The header with the line below it, if that gives the units."""
    line = "".join(lines[header.line : header.line + 1]).lstrip("#% ")
    units = [_named(f"({field.strip('([')}")[1] for field in _fields(line, header.delimiter)]
    given = {column: units[n] for column, n in header.places.items() if n < len(units)}
    if not re.fullmatch(r"[μum]?ev|k|[gt]hz|cm-1|1/cm", given.get("energy", "")):
        return header
    given = {column: unit for column, unit in given.items() if unit.strip("-–")}
    return header._replace(line=header.line + 1, units=header.units | given)


def _is_title(following: list[str]) -> bool:
    """Whether another line that names both columns comes before any row of numbers."""
    for line in following[:500]:
        if re.match(r"""[\s"',;|]*[-+−]?[.,]?\d""", line):
            return False
        for each in _DELIMITERS:
            if {"h", "energy"} <= {_named(field)[0] for field in _fields(line.lstrip("#% "), each)}:
                return True
    return False


def _check_units(header: _Header, model_unit: Any) -> None:
    """Refuse a header whose units are not those in which its numbers would be taken."""
    energy = header.units["energy"]
    expected = str(model_unit).strip() if model_unit else _ENERGY_UNITS.get(energy, energy)
    for column, unit in header.units.items():
        wanted = expected if column in ("energy", "error") else "r.l.u."
        given = _ENERGY_UNITS.get(unit, unit) if column in ("energy", "error") else unit
        if unit and given.replace(".", "").lower() != wanted.replace(".", "").lower():
            raise InputError(
                f"line {header.line}: {column} is in {given}, and must be in "
                f"{wanted or 'the unit of energy'}; convert it"
                + ", or change model.energy_unit"
                * (column == "energy")
            )


def _rows(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The lines below the header with their numbers, less empty ones, comments and the header."""
    for number, line in enumerate(lines[header.line :], header.line + 1):
        fields = _fields(_COMMENT.sub("", line), header.delimiter)
        if fields and line.strip() != lines[header.line - 1].strip():
            if len(fields) > header.width:
                hint = "; decimal commas need semicolons between the fields, or quotes"
                raise InputError(
                    f"line {number}: it has {len(fields)} fields, and the header {header.width}"
                    + hint * (header.delimiter == ",")
                )
            yield number, fields + [""] * (header.width - len(fields))


def _columns(lines: list[str], header: _Header) -> dict[str, list[float]]:
    rows = list(_rows(lines, header))
    if not rows:
        raise InputError(f"line {header.line}: no modes follow the header")
    # A column that is empty throughout counts as left out.
    places = {
        column: place
        for column, place in header.places.items()
        if column in ("h", "energy") or any(fields[place] for _, fields in rows)
    }
    columns: dict[str, list[float]] = {column: [] for column in places}
    marks: dict[str, int] = {}
    for number, fields in rows:
        for column, place in places.items():
            text = fields[place]
            try:
                value = fraction(re.sub("[–—‐]", "-", text.lstrip("'").replace(",", ".")))
            except ValueError:
                cause = (
                    f"{column} is {text!r}, which is no number" if text else f"{column} is empty"
                )
                raise InputError(f"line {number}: {cause}") from None
            if column in ("energy", "error") and value <= 0:
                raise InputError(f"line {number}: {column} must be above 0, and is {text}")
            marks |= {mark: number for mark in ",." if mark in text and mark not in marks}
            if len(marks) > 1:  # one of the two may part thousands
                raise InputError(
                    f"line {number}: the file has both decimal commas (line {marks[',']}) and "
                    f"points (line {marks['.']}); keep to one"
                )
            columns[column].append(value)
    return columns
