"""Ctrl-C must arrive as itself, also when compiled code wraps or drops it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Keep an interruption within this block from being lost.

    What a signal handler raised is raised again at the end of the block, and whenever the function
    that the block is given is called.
    """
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
        for caught in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(caught)):
                handlers[caught] = handler
                signal.signal(caught, handle)
    try:
        yield check
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        check()
