"""How long the command takes to answer, and to start a first task, beside a bare Prefect flow."""

import contextlib
import datetime
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import common

from tests.support import NLCE

CAMPAIGN = '[model]\nlattice = "square"\nJ = [0.1, 0.2]\n[expansion]\nmax_sites = 6\n'
# It gets what we do: one shared server on an existing database, which loads beside the workers, and
# rare garbage collection. With "fork", its workers are also forked once Prefect is loaded.
BARE = """
import sys, time
from flows.engine.children import LOOPBACK, collect_rarely, quieten
from flows.engine.server import prefect_api

collect_rarely()
if __name__ == "__main__":
    with prefect_api() as ready:
        quieten()
        import dask
        from distributed import LocalCluster
        from prefect import flow, task
        from prefect_dask import DaskTaskRunner

        dask.config.set({"distributed.worker.multiprocessing-method": sys.argv[1]})
        options = {"scheduler_kwargs": {"dashboard": False}, **LOOPBACK}
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
            nothing = task(lambda: None, name="nothing", persist_result=False)
            ready()
            runner = DaskTaskRunner(address=cluster.scheduler_address)
            flow(lambda: nothing.submit().wait(), name="bare", task_runner=runner)()
            time.sleep(3)  # for the server to note the task
"""


def whole(*command):
    start = time.perf_counter()
    subprocess.run(command, capture_output=True)
    return time.perf_counter() - start


def until_first_task(*command):
    """The seconds from a command's launch to the start of its first task, as Prefect notes it."""
    launch = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
    subprocess.run(command, capture_output=True, check=True)
    with contextlib.closing(sqlite3.connect("prefect/prefect.db")) as database:
        query = "select min(start_time) from task_run where start_time > ?"
        [start] = database.execute(query, [str(launch)]).fetchone()
    return (datetime.datetime.fromisoformat(start) - launch).total_seconds()


def bare(method):
    return lambda: until_first_task(sys.executable, "bare.py", method)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        Path("good.toml").write_text(CAMPAIGN)
        Path("bad.toml").write_text(CAMPAIGN.replace("max_sites", "max_site"))
        Path("bare.py").write_text(BARE)
        whole(NLCE, "run", "good.toml")  # makes the database, the kernels and the store
        cases = {
            "`nlce --help`": lambda: whole(NLCE, "--help"),
            "Refusing a mistyped key": lambda: whole(NLCE, "run", "bad.toml"),
            "Refusing 60 sites": lambda: whole(
                NLCE, "run", "good.toml", "--set", "expansion.max_sites=60"
            ),
            "An inline rerun with nothing to do": lambda: whole(
                NLCE, "run", "good.toml", "--inline"
            ),
            "`nlce run`, until its first task": lambda: until_first_task(
                NLCE, "run", "good.toml", "--store", uuid.uuid4().hex
            ),
            "A bare Prefect flow on Dask, until its first task": bare("spawn"),
            "The same, with its workers forked": bare("fork"),
        }
        rounds = [[measure() for measure in cases.values()] for _ in range(3)]
        medians = map(statistics.median, zip(*rounds, strict=True))
        common.table(
            ["", "Seconds"], [(n, f"{s:.2f}") for n, s in zip(cases, medians, strict=True)]
        )
