"""Keeping an eye on a run's workers: whether there are any, and whether they can do the work."""

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import Any

from distributed import Client, WorkerPlugin
from prefect import get_run_logger
from prefect.settings import get_current_settings

from flows.engine.notices import tell
from flows.engine.server import answers
from flows.engine.workers import Workers
from nlce.errors import InputError
from storage.store import Store
from tasks.execute import versions
from tasks.problems.problem import BASE_MEMORY, Job

MEMORY = "nlce-memory"
# After these seconds without a worker the run says why, and after these it asks the queue again.
FIRST_WORD_SECONDS, _QUESTION_SECONDS = 20.0, 15.0


def _probe() -> Callable[..., str | None]:
    """A function that says what keeps a worker from doing our tasks, or None if nothing does.

    It is a closure, which travels by value, so it also runs where this package is missing.
    """

    def probe(release: str, location: str, store_id: str, api: str) -> str | None:
        import importlib.metadata

        try:
            installed = importlib.metadata.version("nlce-flow")
        except importlib.metadata.PackageNotFoundError:
            return "does not have nlce-flow installed"
        if installed != release:
            return f"runs nlce-flow {installed}, and this is {release}"
        try:
            import httpx

            from storage.store import Store

            if Store.open(location).id != store_id:
                return f"does not see the store {location}; use a shared folder or an s3:// URL"
        except Exception as error:
            return f"cannot reach the store: {error}"
        try:
            httpx.get(f"{api}/health", timeout=20)
        except httpx.HTTPError:
            return "cannot reach the Prefect API; set PREFECT_API_URL to a server that it can"
        return None

    return probe


class Supervisor:
    """A supervisor replaces dead local workers, checks others as they join, and explains waits.

    `threads` counts those of the workers that we did not start.
    """

    def __init__(self, client: Client, workers: Workers, store: Store) -> None:
        self._client, self._workers, self._store, self.threads = client, workers, store, 0
        self._checked: set[str] = set()
        self._next_look, self._next_question = 0.0, time.monotonic() + FIRST_WORD_SECONDS
        self._told = ""

    def look(self, jobs: Iterable[Job]) -> None:
        """Look after the workers, once a second at most. They must be able to do these jobs."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + 1
        self._workers.revive()
        if self._client.status not in ("running", "connecting"):
            raise OSError("the connection to the Dask scheduler is lost")
        if self._workers.count is not None:
            return
        known = self._client.scheduler_info(n_workers=-1)["workers"]
        self.threads = sum(worker["nthreads"] for worker in known.values())
        if not known:
            self._explain_wait()
            return
        self._next_question, self._told = time.monotonic() + FIRST_WORD_SECONDS, ""
        if new := sorted(known.keys() - self._checked):
            self._check_fitness(new)
        most = max(worker["memory_limit"] or float("inf") for worker in known.values())
        for job in jobs:
            if (need := job.problem.memory + BASE_MEMORY) > most:
                raise InputError(
                    f"compute: {job.label} needs about {need / 2**30:.1f} GB, and the largest "
                    f"worker has {most / 2**30:.1f} GB"
                )

    def _explain_wait(self) -> None:
        """Say why there is no worker, and again whenever the reason changes."""
        if time.monotonic() > self._next_question:
            self._next_question = time.monotonic() + _QUESTION_SECONDS
            if (why := self._workers.why_none()) != self._told:
                self._told = why
                message = f"No worker has joined the scheduler at {self._workers.address}. {why}"
                tell(message)
                with contextlib.suppress(Exception):
                    get_run_logger().warning("%s", message)

    def _check_fitness(self, addresses: list[str]) -> None:
        """Refuse workers that lack this release, or that cannot reach the store or Prefect."""
        store, api = self._store, get_current_settings().api.url
        arguments = versions()["nlce-flow"], store.location, store.id, api
        replies = self._client.run(_probe(), *arguments, workers=addresses, on_error="ignore")
        for address, complaint in replies.items():
            # It is no fault of the worker if the server is away for everyone.
            if complaint and ("Prefect API" not in complaint or answers()):
                raise InputError(f"compute: the worker at {address} {complaint}")
        self._checked.update(addresses)


def declare_memory(client: Client) -> None:
    """Make each worker's memory a Dask resource, so that large tasks wait for room."""

    class Memory(WorkerPlugin):
        idempotent = True

        async def setup(self, worker: Any) -> None:
            await worker.set_resources(
                **{"nlce-memory": worker.memory_manager.memory_limit or 2**60}
            )

    client.register_plugin(Memory(), name=MEMORY)
