"""A Prefect server on the user's own Prefect database, unless one is configured already."""

import contextlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from flows.engine.children import Child, end_with_parent, free_port, quieten
from flows.engine.prefect_internals import send_queued_logs_and_events, server_app
from nlce.errors import InputError

_START_SECONDS = 300


def configured_api() -> str | None:
    """The URL of the Prefect server that the user has configured, if there is one."""
    quieten()
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _answers() -> bool:
    from prefect import get_client

    with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
        return client.api_healthcheck() is None


@contextlib.contextmanager
def prefect_api(*, port: int | None = None, host: str = "127.0.0.1") -> Iterator[str]:
    """Make sure of a Prefect server within this block, and give the address of its UI.

    Unless one is configured, we start our own. Only with a `port` does it serve the UI and run
    schedules.
    """
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if url := configured_api():
        if not _answers():
            raise InputError(
                f"PREFECT_API_URL: the Prefect server at {url.rpartition('@')[2]} does not answer; "
                "start it, unset the variable, or use --inline"
            )
        yield get_current_settings().ui_url or url.removesuffix("/api")
        return
    home, with_ui, port = Path(get_current_settings().home), port is not None, port or free_port()
    address = f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}"
    environment = {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        # Prefect rounds this down to whole seconds, and spins at zero.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    }
    with temporary_settings({PREFECT_API_URL: f"{address}/api"}), contextlib.ExitStack() as stack:
        deadline, failures, child = time.monotonic() + _START_SECONDS, 0, None
        while child is None or not (_listening(host, port) and child.is_alive and _answers()):
            if child is None or not child.is_alive:  # two first starts can collide on the database
                if (failures := failures + 1) > 3 and child:
                    raise OSError(f"the Prefect server does not start: {child.last_words()}")
                child = Child(__name__, host, str(port), str(int(with_ui)), environment=environment)
                stack.callback(child.stop)
            if time.monotonic() > deadline:
                raise OSError(f"the Prefect server did not start within {_START_SECONDS} s")
            time.sleep(0.1)
        stack.callback(send_queued_logs_and_events, timeout=5)  # while the server is there
        yield address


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
    stopped = threading.Event()
    end_with_parent(stopped.set, patience=6)
    import uvicorn

    app = server_app(with_ui_and_schedules=with_ui)
    server = uvicorn.Server(
        uvicorn.Config(app, host, port, log_level="error", timeout_graceful_shutdown=1)
    )

    def stop() -> None:
        stopped.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    server.run()


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "1")
    os._exit(0)
