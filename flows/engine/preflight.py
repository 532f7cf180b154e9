"""Checks on workers that we did not start, before they are trusted with work."""

from collections.abc import Callable
from typing import Any

from distributed import Client, WorkerPlugin
from prefect.settings import get_current_settings

from nlce.errors import InputError
from storage.store import Store
from tasks.execute import versions

MEMORY = "nlce-memory"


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


def check_workers(client: Client, addresses: list[str], store: Store) -> None:
    """Refuse workers that lack this release, or that cannot reach the store or Prefect."""
    arguments = versions()["nlce-flow"], store.location, store.id, get_current_settings().api.url
    replies = client.run(_probe(), *arguments, workers=addresses, on_error="ignore")
    for address, complaint in replies.items():
        if complaint:
            raise InputError(f"compute: the worker at {address} {complaint}")


def declare_memory(client: Client) -> None:
    """Make each worker's memory a Dask resource, so that large tasks wait for room."""

    class Memory(WorkerPlugin):
        idempotent = True

        async def setup(self, worker: Any) -> None:
            await worker.set_resources(
                **{"nlce-memory": worker.memory_manager.memory_limit or 2**60}
            )

    client.register_plugin(Memory(), name=MEMORY)
