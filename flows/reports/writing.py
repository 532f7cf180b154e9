"""Writing a report into a folder. Only files with our own names are touched."""

from __future__ import annotations

import io
import json
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flows.campaign.settings import FIGURE_FORMATS
from flows.reports.document import document
from flows.reports.result import Result
from flows.reports.spreadsheets import tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INDEX = "result.json"
_SUFFIXES = (".csv", *(f".{name}" for name in FIGURE_FORMATS))
# Without dates and versions, the same result gives the same bytes.
_METADATA = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """The name and the figure of each one that applies to a result, drawn when it is asked for."""
    for name, draw in result.layout.figures.items():
        if figure := draw(result):
            yield name, figure


def rendered(figure: Figure, file_format: str, stamp: str | None = None) -> bytes:
    """A figure as the bytes of a file, with any `stamp` among its metadata.

    A PDF embeds TrueType fonts, as journals ask.
    """
    import matplotlib

    output, log = io.BytesIO(), logging.getLogger("matplotlib.mathtext")
    # A user's name may lack glyphs, which matplotlib both warns of and logs.
    was_disabled, log.disabled = log.disabled, True
    try:
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "nlce-flow"}),
        ):
            dpi = figure.dpi if file_format == "png" else 300  # of colour maps, in a vector file
            metadata = _METADATA[file_format] | ({"Creator": stamp} if stamp else {})
            figure.savefig(output, format=file_format, dpi=dpi, metadata=metadata)
    finally:
        log.disabled = was_disabled
    return output.getvalue()


def write_report(
    result: Result, folder: Path, formats: Sequence[str], stamp: str, keep_figures: bool
) -> list[Path]:
    """Write a result's figures, tables and JSON, and give their paths.

    Each figure bears the `stamp`, which stands for all that it depends on. Files of the last report
    that this one lacks are removed, so that none is stale.
    """
    listed = _listed(folder)
    files = (keep_figures and _stamped_figures(folder, listed, formats, stamp)) or {
        f"{name}.{file_format}": rendered(figure, file_format, stamp)
        for name, figure in figures(result)
        for file_format in formats
    }
    files |= {f"{name}.csv": text.encode() for name, text in tables(result).items()}
    for stale in set(listed) - files.keys():
        (folder / stale).unlink(missing_ok=True)
    files[_INDEX] = json.dumps(document(result) | {"files": list(files)}).encode()
    return [write(folder / name, data) for name, data in files.items()]


def _stamped_figures(
    folder: Path, listed: list[str], formats: Sequence[str], stamp: str
) -> dict[str, bytes]:
    """The figures of the last report, if all are there with this stamp. Drawing takes seconds."""
    stems = dict.fromkeys(Path(name).stem for name in listed if not name.endswith(".csv"))
    names = [f"{stem}.{file_format}" for stem in stems for file_format in formats]
    try:
        files = {name: (folder / name).read_bytes() for name in names}
    except OSError:
        return {}
    return files if all(stamp.encode() in data for data in files.values()) else {}


def _listed(folder: Path) -> list[str]:
    """The files that the last report in this folder wrote."""
    try:
        names = json.loads((folder / _INDEX).read_bytes())["files"]
        return [name for name in names if Path(name).name == name and name.endswith(_SUFFIXES)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def write(path: Path, data: bytes) -> Path:
    """Replace a file in one step, so that no reader finds half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
