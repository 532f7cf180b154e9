"""The local Dask workers: `python -m flows.engine.worker ADDRESS COUNT`.

One process loads the libraries and then forks the workers, so that it is done only once, and a
worker that dies is replaced at once.
"""

import asyncio
import gc
import importlib
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from flows.engine.children import LOOPBACK, collect_rarely, end_with_parent
from flows.engine.prefect_internals import send_queued_logs_and_events

# Workers that keep dying before they have connected, this many times each, are given up.
_MOST_ERRORS = 3
_CONNECTED = "connected"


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

    worker = Worker(address, nthreads=1, memory_limit=0, local_directory=folder, **LOOPBACK)
    async with worker:
        Path(folder, _CONNECTED).touch()
        await worker.finished()


def _leave() -> None:
    """Send Prefect the last states, and exit at once."""
    send_queued_logs_and_events()
    os._exit(0)


def _be_worker(address: str, folder: str) -> None:
    end_with_parent(_leave, patience=5)
    asyncio.run(_work(address, folder))
    _leave()


def _keep_workers(address: str, count: int, scratch: str) -> None:
    """Keep this many workers alive until our standard input closes, which they notice too."""
    for name in ("distributed", "prefect.task_engine", "prefect_dask", "tasks.prefect_task"):
        importlib.import_module(name)
    gc.freeze()  # or each worker's garbage collector would copy the memory that they share
    # macOS's own libraries do not survive a fork.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    workers: dict[Any, str] = {}  # each with its scratch folder
    errors = 0
    while not wait([0], timeout=0) and errors <= _MOST_ERRORS * count:
        for _ in range(count - len(workers)):
            folder = tempfile.mkdtemp(dir=scratch)
            worker = context.Process(target=_be_worker, args=(address, folder))
            worker.start()
            workers[worker] = folder
        ended = wait([0, *(worker.sentinel for worker in workers)])
        for worker in [worker for worker in workers if worker.sentinel in ended]:
            worker.join()
            errors = 0 if Path(workers[worker], _CONNECTED).exists() else errors + 1
            shutil.rmtree(workers.pop(worker), ignore_errors=True)
            if errors:
                print(f"A worker has ended with code {worker.exitcode}.", flush=True)
    for worker in workers:
        worker.join(6)
        worker.kill()


if __name__ == "__main__":
    collect_rarely()
    with tempfile.TemporaryDirectory(prefix="nlce-workers-", ignore_cleanup_errors=True) as shared:
        _keep_workers(sys.argv[1], int(sys.argv[2]), shared)
    os._exit(0)
