"""Prefect and Dask: the cost of many small tasks, and the gain from a second worker."""

import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import common
import numpy as np

HEAVY = {
    "Deep circuits on 12 sites, 20 seeds": {
        "model": {"lattice": "square", "J": 0.328},
        "cluster": {"cells": [4, 3]},
        "solver": {"layers": "3N", "max_iterations": 3000, "seed": list(range(20))},
    },
    "Square lattice to 16 sites, 6 points": {
        "model": {"lattice": "square", "J": [0.228, 0.278, 0.328]},
        "expansion": {"max_sites": 16},
        "solver": {"seed": [0, 1]},
    },
}


def small(count):
    return {
        "model": {"lattice": "chain", "J": np.linspace(0.1, 0.5, count - 1), "hl": 0.1},
        "expansion": {"max_sites": 2},
        "solver": {"method": "ed"},
        "output": {"k_over_pi": [[0]]},
    }


def per_task(marks):
    """Seconds and our own process's CPU seconds for each task, once the first ten are done."""
    return (np.array(marks[-1]) - marks[9]) / (len(marks) - 10)


def ours(tables, folder, workers):
    from flows.engine.preparation import prepare_run
    from flows.run import finish_run

    start, marks = time.perf_counter(), []

    def observe(tally, finished):
        if finished:
            marks.append((time.perf_counter(), time.process_time()))

    run = prepare_run(
        tables, store=f"{folder}/store", out=f"{folder}/out", workers=workers, observe=observe
    )
    finish_run(run)
    run.raise_for_failures()
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    return seconds, usage.ru_maxrss / 1024, len(marks), per_task(marks) if marks else None


def empty(count):
    """Tasks that do nothing, on the same kind of server and workers."""
    from flows.engine.children import quieten

    quieten()
    from prefect import flow, task
    from prefect.cache_policies import NO_CACHE
    from prefect_dask import DaskTaskRunner

    from flows.campaign.settings import ComputeSettings
    from flows.engine.server import prefect_api
    from flows.engine.workers import dask_workers

    nothing = task(lambda: None, name="nothing", cache_policy=NO_CACHE, persist_result=False)

    def submit():
        for batch in (10, count):
            start = time.perf_counter()
            futures = [nothing.submit() for _ in range(batch)]
            for future in futures:
                future.wait()
        return (time.perf_counter() - start) / count

    with dask_workers(ComputeSettings(workers=2)) as workers, prefect_api() as ready:
        ready()
        return flow(submit, task_runner=DaskTaskRunner(address=workers.address))()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def many(folder):
    for count in (100, 1000):
        place = f"{folder}/{count}"
        seconds, megabytes, _, (each, cpu) = apart(ours, small(count), place, 2)
        bare, (again, _, submitted, _) = apart(empty, count), apart(ours, small(count), place, 2)
        timings = (f"{1000 * seconds:.0f} ms" for seconds in (each, cpu, bare))
        rerun = f"{again:.0f} s, {submitted} tasks"
        yield (
            count,
            f"{seconds:.0f} s",
            f"{megabytes:.0f} MB",
            *timings,
            f"{each / bare:.2f}",
            rerun,
        )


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
        one, two = (apart(ours, tables, f"{folder}/{name}{n}", n)[0] for n in (1, 2))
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
        apart(ours, small(12), scratch, 2)  # makes Prefect's database
        header = ["Tasks", "Whole run", "Flow's memory", "Per task", "Flow's CPU per task"]
        common.table([*header, "Empty task", "Ratio", "Rerun"], many(scratch))
        header = ["Campaign", "Tasks", "Sum of task times", "Longest chain"]
        common.table([*header, "1 worker", "2 workers", "Ratio"], heavy(scratch))
