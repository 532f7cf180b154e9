"""Processes of our own that cannot outlive us: each ends when its standard input closes."""

import contextlib
import contextvars
import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

# Set before Prefect is imported, here and in every child, unless the user has chosen otherwise.
QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL": "CRITICAL",
}
# Dask's dashboard listens on every address, whatever the host, unless it is given its own.
LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def switch_off_telemetry() -> None:
    """Call it before Prefect is imported."""
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)


def quieten() -> None:
    """Switch off Prefect's telemetry and Dask's chatter. Call it before either is imported."""
    import dask.config

    switch_off_telemetry()
    # Not in the environment, which batch jobs inherit: their logs are all that a user has of them.
    dask.config.update_defaults({"logging": {"distributed": "critical"}})


@contextlib.contextmanager
def repeating(action: Callable[[], object], seconds: float) -> Iterator[None]:
    """Within this block, a thread calls `action` again and again, with pauses of these seconds.

    The thread has the caller's Prefect settings. An action that fails is simply tried again.
    """
    stopped = threading.Event()

    def repeat() -> None:
        while not stopped.is_set():
            with contextlib.suppress(Exception):
                action()
            stopped.wait(seconds)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[repeat], daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join(15)


def collect_rarely() -> None:
    """In a process of our own: look for cyclic garbage less often than Python does by default.

    The libraries make very many objects as they load, and searching those slows the start.
    """
    gc.set_threshold(100_000, 50)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _utf8_in_place_of_ascii() -> dict[str, str]:
    """In an ASCII locale, a child needs UTF-8 mode to log and store names that are not ASCII."""
    return {"PYTHONUTF8": "1"} if sys.getfilesystemencoding() == "ascii" else {}


class Child:
    """A child is a process `python -m module` that ends when we do.

    The terminal's Ctrl-C does not reach it, and it cannot import the user's own modules.
    """

    def __init__(self, module: str, *arguments: str, environment: Mapping[str, str] = {}) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the child
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            env=QUIET | dict(os.environ) | _utf8_in_place_of_ascii() | dict(environment),
            start_new_session=True,
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def last_words(self) -> str:
        """The last three lines that it printed."""
        self._log.seek(0)
        return "\n".join(self._log.read().decode(errors="replace").strip().splitlines()[-3:])

    def stop(self) -> None:
        """Ask it to end, and kill it if it has not done so in 15 seconds."""
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(15)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()
            self._log.close()


def end_with_parent(last_act: Callable[[], object], patience: float) -> None:
    """In a child: call `last_act` once the parent lets go or dies, and exit after `patience`
    seconds at the latest.
    """

    def watch() -> None:
        while os.read(0, 1024):
            pass
        threading.Timer(patience, os._exit, [0]).start()
        last_act()

    threading.Thread(target=watch, daemon=True).start()
