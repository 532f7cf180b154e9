"""A run's line to the Prefect server, kept by a thread so that the work never waits for it."""

import contextlib
import contextvars
import os
import time
from collections.abc import Iterator
from typing import Any

from prefect import artifacts

from flows.engine.children import repeating
from flows.engine.dead_runs import HEARTBEAT, HEARTBEAT_SECONDS, OWNER, mark_dead_runs
from flows.engine.notices import tell
from flows.engine.server import answers, new_client, without_retries
from nlce.errors import RunCancelledError
from nlce.progress import described
from storage.writers import is_alive, signature

# In the environment of a scheduled run, the signature of the `nlce serve` that has started it.
SERVED_BY = "NLCE_SERVED_BY"
# For how long a finished run waits for a lost server to come back.
_PATIENCE_SECONDS = 20.0
_LOOK_SECONDS = 2.0


class Watch:
    """A watch sends a run's heartbeat and progress, and learns whether it has been cancelled.

    `progress` is the percentage that is done and a text for it. The UI needs this bar, because
    tasks that wait in Dask have no task run yet.
    """

    def __init__(self, flow_run_id: Any, client: Any) -> None:
        self._client = client
        self.progress: tuple[float, str] | None = None
        self._id, self._owner = flow_run_id, signature()
        self._bar: Any = None
        self._shown: tuple[float, str] | None = None
        self._cancelled: str | None = None
        self._next_heartbeat, self._has_swept = 0.0, False
        self._lost_since: float | None = None

    def note(self, doing: str, done: int, total: int | None) -> None:
        """Show a long loop as the progress, and stop it if the run is cancelled."""
        self.progress = 100 * done / total if total else 0, described(doing, done, total)
        self.check()

    def check(self) -> None:
        """Raise RunCancelledError if the run is to stop."""
        if self._cancelled:
            raise RunCancelledError(self._cancelled)

    def reaches_server(self) -> bool:
        """Whether the server answers. One that was lost just now is given time to restart."""
        deadline = (self._lost_since or time.monotonic()) + _PATIENCE_SECONDS
        while not (is_there := answers()) and time.monotonic() < deadline:
            time.sleep(0.5)
        return is_there

    def look(self) -> None:
        """One round of all that is sent and asked."""
        if _is_orphan():
            self._cancelled = "`nlce serve` was killed, so its run has stopped"
        try:
            self._exchange()
        except Exception:
            if self._lost_since is None and not answers():
                self._lost_since = time.monotonic()
                tell("The Prefect server does not answer. The work goes on without it.")
        else:
            if self._lost_since is not None:
                tell("The Prefect server is back. Its UI may lack the tasks that ran meanwhile.")
            self._lost_since = None

    def _exchange(self) -> None:
        if time.monotonic() >= self._next_heartbeat:
            labels = {OWNER: self._owner, HEARTBEAT: int(time.time())}
            self._client.update_flow_run_labels(self._id, labels)
            self._next_heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        state = self._client.read_flow_run(self._id).state
        if state.is_cancelling() or state.is_cancelled():
            self._cancelled = "the run was cancelled in Prefect"
        if (progress := self.progress) and progress != self._shown:
            if self._bar is None:
                self._bar = artifacts.create_progress_artifact(progress[0], None, progress[1])
            else:
                artifacts.update_progress_artifact(self._bar, *progress)
            self._shown = progress
        if not self._has_swept:
            mark_dead_runs()
            self._has_swept = True


def _is_orphan() -> bool:
    return is_alive(os.environ.get(SERVED_BY, "")) is False


@contextlib.contextmanager
def watching(flow_run_id: Any) -> Iterator[Watch]:
    """A watch that is at work within this block, and at its end sends the last progress."""
    # One client and one set of settings serve all rounds, since making them takes 0.1 s.
    with without_retries():
        client, settings = new_client(), contextvars.copy_context()
    watch = Watch(flow_run_id, client)

    def look() -> None:
        settings.copy().run(watch.look)

    with client:
        try:
            with repeating(look, _LOOK_SECONDS):
                yield watch
        except BaseException as error:
            if not isinstance(error, Exception):
                look()  # a deployment's run is cancelled by a signal, which is then no crash
                watch.check()
            raise
        finally:
            if _is_orphan() and not answers():
                # The server has gone with `nlce serve`, and Prefect would wait minutes for it.
                os._exit(1)
        look()
