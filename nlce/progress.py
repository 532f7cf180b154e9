"""How far a long computation has come, for whoever listens. Nothing is printed here."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
# A listener is told what is being done, how many items are done, and their total if it is known.
Listener = Callable[[str, int, int | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
# The least time before a loop's first report, and between two. So quick loops stay silent.
PAUSE_SECONDS = 2.0


@contextlib.contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    """Have the loops within this block report to the listener, and to those that listen already."""
    earlier = _listener.get()

    def both(doing: str, done: int, total: int | None) -> None:
        if earlier:
            earlier(doing, done, total)
        listener(doing, done, total)

    token = _listener.set(both)
    try:
        yield
    finally:
        _listener.reset(token)


def counted(items: Iterable[_Item], doing: str, total: int | None = None) -> Iterator[_Item]:
    """The items, one by one. `doing` says what the loop does, such as "reducing points"."""
    listener, reported = _listener.get(), time.monotonic()
    total = len(items) if isinstance(items, Sized) else total
    for done, item in enumerate(items):
        if listener and time.monotonic() - reported >= PAUSE_SECONDS:
            listener(doing, done, total)
            reported = time.monotonic()
        yield item


def described(doing: str, done: int, total: int | None) -> str:
    """What a listener is told, as words."""
    return f"{doing}: {done:,}" + (f" of {total:,}" if total else "")
