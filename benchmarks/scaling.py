"""Prefect and Dask: the gain from a second worker."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import common

HEAVY = {
    "Deep circuits on 12 sites, 20 seeds": {
        "model": {"lattice": "square", "J": 0.328},
        "cluster": {"cells": [4, 3]},
        "solver": {"layers": "3N", "max_iterations": 3000, "seed": list(range(20))},
    },
}


def whole_run(tables, folder, workers):
    from flows.engine.preparation import prepare_run
    from flows.run import finish_run

    start = time.perf_counter()
    run = prepare_run(tables, store=f"{folder}/store", out=f"{folder}/out", workers=workers)
    finish_run(run)
    run.raise_for_failures()
    return time.perf_counter() - start


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def task_times(location):
    """Their number and sum, and the sum along the longest chain of warm starts."""
    from storage.store import Store

    records = Store.open(location).records
    facts = {key: records.get(key).facts for key in records.names()}

    @cache
    def chain(key):
        return facts[key]["seconds"] + max(map(chain, facts[key]["warm_start"]), default=0)

    return len(facts), sum(of_task["seconds"] for of_task in facts.values()), max(map(chain, facts))


def heavy(folder):
    for name, tables in HEAVY.items():
        one, two = (apart(whole_run, tables, f"{folder}/{name}{n}", n) for n in (1, 2))
        count, total, chain = task_times(f"{folder}/{name}1/store")
        yield (
            name,
            count,
            *(f"{seconds:.0f} s" for seconds in (total, chain, one, two)),
            f"{one / two:.2f}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        small = {"model": {"lattice": "square", "J": 0.2}, "expansion": {"max_sites": 6}}
        apart(whole_run, small, scratch, 2)  # makes Prefect's database
        header = ["Campaign", "Tasks", "Sum of task times", "Longest chain"]
        common.table([*header, "1 worker", "2 workers", "Ratio"], heavy(scratch))
