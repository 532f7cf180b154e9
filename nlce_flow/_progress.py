"""A run's progress on standard error."""

import contextlib
import sys
import time
from collections.abc import Iterator
from itertools import islice

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

from flows.engine.schedule import Observer, Tally
from nlce.progress import described, reported_to
from tasks.problems.problem import Job

# Beyond this many tasks, a log has one line a second in place of one for each task.
_MOST_LINES = 1000


@contextlib.contextmanager
def progress() -> Iterator[Observer]:
    """An observer that shows a live bar on a terminal, or else a line for each finished task.

    Long loops within the block, such as an enumeration, are shown in the same way.
    """
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with _bar(console) if console.is_terminal else _lines() as observe:
        yield observe


@contextlib.contextmanager
def _lines() -> Iterator[Observer]:
    start = last = time.monotonic()

    def say(text: str) -> None:
        nonlocal last
        last = time.monotonic()
        print(f"{text} at {last - start:.0f} s", file=sys.stderr, flush=True)

    def observe(tally: Tally, finished: Job | None) -> None:
        if finished:
            done, total, status = (
                len(tally.outcomes),
                len(tally.jobs),
                tally.outcomes[finished.key].status,
            )
            if total <= _MOST_LINES or done == total or time.monotonic() - last > 1:
                say(f"[{done}/{total}] {finished.label}: {status}")

    with reported_to(lambda doing, done, total: say(described(doing, done, total))):
        yield observe


@contextlib.contextmanager
def _bar(console: Console) -> Iterator[Observer]:
    text = TextColumn("{task.description}", markup=False)
    spinner = SpinnerColumn("line" if console.options.ascii_only else "dots")
    columns = spinner, BarColumn(24), MofNCompleteColumn(), TimeElapsedColumn(), text
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def observe(tally: Tally, finished: Job | None) -> None:
            running = ", ".join(job.label for job in islice(tally.running.values(), 3))
            done, total = len(tally.outcomes), len(tally.jobs)
            bar.update(task, completed=done, total=total, description=running or "reducing")

        def note(doing: str, done: int, total: int | None) -> None:
            bar.update(task, description=described(doing, done, total))

        with reported_to(note):
            yield observe
