"""A Prefect server on the user's own Prefect database, unless one is configured already."""

import contextlib
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from flows.engine.children import (
    Child,
    collect_rarely,
    end_with_parent,
    free_port,
    repeating,
    switch_off_telemetry,
)
from flows.engine.notices import tell
from flows.engine.prefect_internals import NEW_UI, send_queued_logs_and_events, server_app
from nlce.errors import InputError

_START_SECONDS = 300
_MOST_FAILURES = 3


def configured_api() -> str | None:
    """The URL of the Prefect server that the user has configured, if there is one."""
    switch_off_telemetry()
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def without_retries() -> contextlib.AbstractContextManager[Any]:
    """A block in which a request to the Prefect server fails at once, and is not repeated."""
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    return temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0})


def new_client() -> Any:
    """A client of the Prefect server that waits only a short time for each answer."""
    from prefect import get_client

    return get_client(sync_client=True, httpx_settings={"timeout": 10})


@contextlib.contextmanager
def quick_client() -> Iterator[Any]:
    """A client for requests that must not hold up a run."""
    with without_retries(), new_client() as client:
        yield client


def answers() -> bool:
    """Whether the Prefect server can be reached now."""
    with quick_client() as client:
        return client.api_healthcheck() is None


class _OwnServer:
    """Prefect's server as a child process, which is started again whenever it dies."""

    def __init__(self, host: str, port: int, with_ui: bool, home: Path | None) -> None:
        self._host, self.port = host, port
        self._arguments = host, str(port), str(int(with_ui))
        self._environment = {
            "PREFECT_SERVER_UI_API_URL": "/api",
            # Prefect rounds this down to whole seconds, and spins at zero.
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        }
        if home:
            self._environment["PREFECT_HOME"] = str(home)
            self._environment["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(home / "ui")
        self._child, self._failures = self._start(), 0

    def _start(self) -> Child:
        return Child(__name__, *self._arguments, environment=self._environment)

    def _restart(self) -> None:
        self._failures += 1
        self._child.stop()
        self._child = self._start()

    def wait(self) -> None:
        """Return once it answers."""
        deadline = time.monotonic() + _START_SECONDS
        while not (_listening(self._host, self.port) and self._child.is_alive and answers()):
            if not self._child.is_alive:  # two first starts can collide on the database
                if self._failures >= _MOST_FAILURES:
                    raise OSError(f"the Prefect server does not start: {self._child.last_words()}")
                self._restart()
            if time.monotonic() > deadline:
                raise OSError(f"the Prefect server did not start within {_START_SECONDS} s")
            time.sleep(0.05)

    def revive(self) -> None:
        """Start it again if it has died, unless it keeps doing so before it listens."""
        if self._child.is_alive:
            if self._failures and _listening(self._host, self.port):
                self._failures = 0
        elif self._failures < _MOST_FAILURES:
            # A restart can be over before the run's watch, which says the same, has noticed it.
            tell("The Prefect server has died, and is started again. Its UI may lack some tasks.")
            self._restart()

    def stop(self) -> None:
        self._child.stop()


_early: ContextVar[_OwnServer | None] = ContextVar("early server", default=None)


@contextlib.contextmanager
def early_server() -> Iterator[None]:
    """Start the server that a run within this block will probably need, before Prefect is loaded.

    It then loads on another core while the run is checked. If Prefect's profile turns out to name
    a server, ours ends by itself.
    """
    with contextlib.ExitStack() as stack:
        if not os.environ.get("PREFECT_API_URL"):
            server = _OwnServer("127.0.0.1", free_port(), False, None)
            stack.callback(server.stop)
            stack.callback(_early.reset, _early.set(server))
        yield


@contextlib.contextmanager
def prefect_api(*, port: int | None = None, host: str = "127.0.0.1") -> Iterator[Callable[[], str]]:
    """Make sure of a Prefect server within this block. Unless one is configured, we start our own.

    That takes seconds, in which the caller can do other things. So the block is given a function
    that waits until the server answers, and gives the address of its UI. Only with a `port` does
    our own server show the UI and run schedules.
    """
    url = configured_api()
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if url:
        if not answers():
            raise InputError(
                f"PREFECT_API_URL: the Prefect server at {url.rpartition('@')[2]} does not answer; "
                "start it, unset the variable, or use --inline"
            )
        yield lambda: get_current_settings().ui_url or url.removesuffix("/api")
        return
    home, with_ui = Path(get_current_settings().home), port is not None
    server = _early.get() or _OwnServer(host, port or free_port(), with_ui, home)
    address = f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{server.port}"
    with contextlib.ExitStack() as stack:
        stack.callback(server.stop)
        stack.enter_context(temporary_settings({PREFECT_API_URL: f"{address}/api"}))

        def ready() -> str:
            server.wait()
            stack.enter_context(repeating(server.revive, 0.5))
            stack.callback(send_queued_logs_and_events, timeout=5)  # while the server is there
            return f"{address}/{NEW_UI}"

        yield ready


def _listening(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def check_port(host: str, port: int) -> None:
    """Refuse a port that is taken, if our own server would need it."""
    if not configured_api() and _listening(host, port):
        raise InputError(
            f"--port: {port} is in use; choose another, or set PREFECT_API_URL to the server there"
        )


def _serve(host: str, port: int, with_ui: bool) -> None:
    """In the child process: run the server until the parent lets go."""
    stopped, is_loaded = threading.Event(), False
    end_with_parent(lambda: stopped.set() if is_loaded else os._exit(0), patience=6)
    if configured_api():
        return
    import uvicorn

    app, is_loaded = server_app(with_ui_and_schedules=with_ui), True
    server = uvicorn.Server(
        uvicorn.Config(app, host, port, log_level="error", timeout_graceful_shutdown=1)
    )

    def stop() -> None:
        stopped.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    server.run()


if __name__ == "__main__":
    collect_rarely()
    _serve(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "1")
    os._exit(0)
