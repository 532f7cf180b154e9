"""The terminal. Progress and problems go to standard error, results to standard output."""

import contextlib
import json
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

from flows.engine.schedule import Observer, Tally
from flows.reduction import Reduced
from flows.reports.summary import error_lines, summary_table, warning_lines
from tasks.problem import Job

_MOST_ROWS = 40


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def table(rows: Sequence[Sequence[object]], title: str | None = None) -> None:
    """The first row is the header. Nothing is wrapped or cut, so no digit is lost."""
    header, *body = rows
    grid = Table(*map(str, header), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in body[:_MOST_ROWS]:
        grid.add_row(*("" if cell is None else str(cell) for cell in row))
    if title:
        print(title)
    Console(markup=False, highlight=False, emoji=False, width=1000).print(grid)
    if len(body) > _MOST_ROWS:
        print(f"… and {len(body) - _MOST_ROWS:,} more; --json lists them all.")


def show_result(reduced: Reduced) -> None:
    result = reduced.dataset
    table(summary_table(result), result.attrs["name"])
    for line in error_lines(result):
        print(line)
    for line in warning_lines(result)[:_MOST_ROWS]:
        print(f"Warning: {line}")
    folder = reduced.files[0].parent
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    print(f"In {shown}: {', '.join(path.name for path in reduced.files)}")


def gigabytes(size: int) -> str:
    return f"{size / 2**30:,.2f} GB"


@contextlib.contextmanager
def progress() -> Iterator[Observer]:
    """A live bar on a terminal, and otherwise a line for each finished task."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        start = time.monotonic()

        def line(tally: Tally, finished: Job | None) -> None:
            if finished:
                count, status = (
                    f"{len(tally.outcomes)}/{len(tally.jobs)}",
                    tally.outcomes[finished.key].status,
                )
                print(
                    f"[{count}] {finished.label}: {status} at {time.monotonic() - start:.0f} s",
                    file=sys.stderr,
                    flush=True,
                )

        yield line
        return
    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), BarColumn(24), MofNCompleteColumn(), TimeElapsedColumn(), text
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def update(tally: Tally, finished: Job | None) -> None:
            running = ", ".join(job.label for job in list(tally.running.values())[:3])
            bar.update(
                task,
                completed=len(tally.outcomes),
                total=len(tally.jobs),
                description=running or "reducing",
            )

        yield update
