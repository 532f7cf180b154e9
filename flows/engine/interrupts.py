"""Ctrl-C must arrive as itself, also when compiled code wraps or drops it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Raise again what a signal handler raised: at the end, and whenever the result is called."""
    raised: list[BaseException] = []
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    def check() -> None:
        if raised:
            raise raised[-1] from None

    if threading.current_thread() is threading.main_thread():
        for own in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(own)):
                handlers[own] = handler
                signal.signal(own, handle)
    try:
        yield check
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        check()
