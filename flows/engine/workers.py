"""The Dask cluster of a run: local workers, a running scheduler, or any cluster class."""

import contextlib
import importlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask
from distributed import LocalCluster

from flows.campaign.settings import ComputeSettings
from flows.engine import machine
from flows.engine.children import LOOPBACK, Child
from nlce.errors import InputError
from tasks.problems.problem import BASE_MEMORY

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
# Kernels release the GIL, but a stalled node must not cost hours of work.
_SCHEDULER = {"distributed.scheduler.worker-ttl": "30 minutes"}


@dataclass(frozen=True)
class Workers:
    """A Dask cluster as a run sees it: the scheduler's address, and a way to replace dead workers.

    `count` and `memory` are set only for local workers, which share this machine.
    """

    address: str
    count: int | None = None
    memory: int = 0
    revive: Callable[[], None] = lambda: None


def cluster_class(compute: ComputeSettings) -> Any:
    """The Dask cluster class that `compute.cluster` names."""
    module, _, name = (compute.cluster or "").rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"compute.cluster: cannot import {compute.cluster}: {error}") from None
    if not (inspect.isclass(found) and hasattr(found, "scale")):
        raise InputError(f"compute.cluster: {compute.cluster} is not a Dask cluster class")
    return found


@contextlib.contextmanager
def dask_workers(compute: ComputeSettings) -> Iterator[Workers]:
    """The workers that [compute] asks for. Those that it starts end with the block."""
    with dask.config.set(_SCHEDULER):
        if compute.scheduler:
            yield Workers(compute.scheduler)
        else:
            with (_from_class if compute.cluster else _local)(compute) as workers:
                yield workers


def _on_loopback(options: dict[str, Any], section: str) -> dict[str, Any]:
    """A job queue's options with loopback addresses, unless the user has named a network."""

    def setting(name: str) -> Any:
        return options.get(name, dask.config.get(f"{section}.{name}", None))

    scheduler = setting("scheduler_options") or {}
    if setting("interface") or scheduler.keys() & {"host", "interface"}:
        return options
    flags = [
        part for key, value in LOOPBACK.items() for part in (f"--{key.replace('_', '-')}", value)
    ]
    arguments = [*flags, *(setting("worker_extra_args") or ())]
    return options | {"scheduler_options": LOOPBACK | scheduler, "worker_extra_args": arguments}


@contextlib.contextmanager
def _from_class(compute: ComputeSettings) -> Iterator[Workers]:
    """Start a cluster of the class in [compute], and scale it."""
    chosen, options = cluster_class(compute), dict(compute.options)
    if chosen.__module__.startswith("dask_jobqueue"):
        options = _on_loopback(options, f"jobqueue.{chosen.job_cls.config_name}")
    elif issubclass(chosen, LocalCluster):
        options = LOOPBACK | options
    try:
        cluster = chosen(**options)
    except (TypeError, ValueError, RuntimeError, OSError) as error:
        raise InputError(f"compute.options: {compute.cluster} does not start: {error}") from None
    with cluster:
        if compute.adapt is not None:
            cluster.adapt(**compute.adapt)
        elif compute.workers or not getattr(cluster, "worker_spec", None):
            cluster.scale(compute.workers or 1)
        yield Workers(cluster.scheduler_address)


@contextlib.contextmanager
def _local(compute: ComputeSettings) -> Iterator[Workers]:
    """Start a scheduler here, and one child process for each worker that there is room for."""
    memory = machine.memory(compute)
    count = compute.workers or max(1, min(machine.cores(), memory // (2 * BASE_MEMORY)))
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **LOOPBACK) as cluster:
        cluster.scheduler.allowed_failures = 1  # the executor gives each job a second round

        def start() -> Child:
            return Child("flows.engine.worker", cluster.scheduler_address, environment=_ONE_THREAD)

        children, deaths = [start() for _ in range(count)], 0

        def revive() -> None:
            nonlocal deaths
            deaths *= not cluster.scheduler.workers
            for number, child in enumerate(children):
                if not child.is_alive:
                    if (deaths := deaths + 1) > 5 * count:
                        raise OSError(f"the Dask workers do not start: {child.last_words()}")
                    child.stop()
                    children[number] = start()

        try:
            yield Workers(cluster.scheduler_address, count, memory - count * BASE_MEMORY, revive)
        finally:
            for child in children:
                child.ask_to_stop()
            for child in children:
                child.stop()
