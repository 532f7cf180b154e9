"""A local Dask worker: `python -m flows.engine.worker ADDRESS`."""

import asyncio
import os
import shutil
import sys
import tempfile
import time

from flows.engine.children import LOOPBACK, end_with_parent
from flows.engine.prefect_internals import send_queued_logs_and_events


def idle_cores() -> int:
    """The cores that a task may use now: its worker's, and a share of idle ones on its host."""
    from dask.system import cpu_count
    from distributed import get_client, get_worker

    if time.monotonic() > _seen["until"]:
        _seen["until"] = time.monotonic() + 2
        try:
            client, host = get_client(timeout=5), get_worker().address.rpartition(":")[0]
            everyone = client.nthreads()
            _seen["until"] += len(everyone) / 10  # so the scheduler gets ten calls a second at most
            threads = {a: n for a, n in everyone.items() if a.rpartition(":")[0] == host}
            busy = sum(map(len, client.processing(list(threads)).values()))
            _seen["cores"] = max(1, min(cpu_count(), sum(threads.values()) // max(busy, 1)))
        except (OSError, ValueError, KeyError):
            _seen["cores"] = 1
    return int(_seen["cores"])


_seen = {"until": 0.0, "cores": 1.0}


async def _work(address: str, folder: str) -> None:
    """Take tasks from the scheduler at this address until it closes."""
    from distributed import Worker

    import tasks.prefect_task  # noqa: F401 - loaded while the Prefect server is still starting

    worker = Worker(address, nthreads=1, memory_limit=0, local_directory=folder, **LOOPBACK)
    async with worker:
        await worker.finished()


def _leave(folder: str) -> None:
    """Clear the scratch folder, send Prefect the last states, and exit at once."""
    shutil.rmtree(folder, ignore_errors=True)
    if "tasks.prefect_task" in sys.modules:
        send_queued_logs_and_events()
    os._exit(0)


if __name__ == "__main__":
    scratch = tempfile.mkdtemp(prefix="nlce-worker-")
    end_with_parent(lambda: _leave(scratch), patience=5)
    asyncio.run(_work(sys.argv[1], scratch))
    _leave(scratch)
