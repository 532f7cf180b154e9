"""A local Dask worker: `python -m flows.engine.worker ADDRESS`."""

import asyncio
import os
import shutil
import sys
import tempfile
import time

from flows.engine.children import end_with_parent


def idle_cores() -> int:
    """On a worker: its own core, and a fair share of those that idle workers on its host leave."""
    from distributed import get_client, get_worker

    if time.monotonic() > _seen["until"]:
        _seen["until"] = time.monotonic() + 2
        try:
            client, host = get_client(timeout=5), get_worker().address.rpartition(":")[0]
            threads = {a: n for a, n in client.nthreads().items() if a.rpartition(":")[0] == host}
            busy = sum(len(keys) for a, keys in client.processing().items() if a in threads)
            _seen["cores"] = max(1, sum(threads.values()) // max(busy, 1))
        except (OSError, ValueError):
            _seen["cores"] = 1
    return int(_seen["cores"])


_seen = {"until": 0.0, "cores": 1.0}


async def _work(address: str, folder: str) -> None:
    from distributed import Worker

    import tasks.prefect_task  # noqa: F401 - loaded while the Prefect server is still starting

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    async with Worker(address, nthreads=1, memory_limit=0, **options) as worker:
        await worker.finished()


def _leave(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if "tasks.prefect_task" in sys.modules:
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        EventsWorker.drain_all()
        APILogWorker.drain_all()
    os._exit(0)


if __name__ == "__main__":
    scratch = tempfile.mkdtemp(prefix="nlce-worker-")
    end_with_parent(lambda: _leave(scratch), patience=5)
    asyncio.run(_work(sys.argv[1], scratch))
    _leave(scratch)
