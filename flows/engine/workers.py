"""The Dask cluster of a run: local workers, a running scheduler, or any cluster class."""

import contextlib
import importlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from flows.campaign.settings import ComputeSettings
from flows.engine import machine
from flows.engine.children import LOOPBACK, Child
from flows.engine.job_queue import JobQueue
from flows.engine.security import security_of, worker_environment
from nlce.errors import InputError
from tasks.problems.problem import BASE_MEMORY

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
# Kernels release the GIL, but a stalled node must not cost hours of work.
_SCHEDULER = {"distributed.scheduler.worker-ttl": "30 minutes"}


@dataclass(frozen=True)
class Workers:
    """A Dask cluster as a run sees it: the scheduler's address, and the keys for TLS if it has any.

    `count` and `memory` are set only for local workers, which share this machine. `revive` replaces
    dead workers, and `why_none` explains a lack of workers. Either raises if there is no hope.
    """

    address: str
    security: Security | None = None
    count: int | None = None
    memory: int = 0
    revive: Callable[[], None] = lambda: None
    why_none: Callable[[], str] = lambda: "The run waits until one is started, and can reach it."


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
def dask_workers(compute: ComputeSettings, client: Client | None = None) -> Iterator[Workers]:
    """The workers of the caller's client, or else those that [compute] asks for.

    Those that it starts end with the block.
    """
    with dask.config.set(_SCHEDULER), contextlib.ExitStack() as stack:
        if client:
            assert client.scheduler
            yield Workers(str(client.scheduler.address), client.security)
        elif compute.scheduler:
            security, address = security_of(compute), compute.scheduler
            yield Workers(
                f"tls://{address}" if security and "://" not in address else address, security
            )
        elif compute.cluster:
            yield _from_class(compute, security_of(compute), stack)
        else:
            yield stack.enter_context(_local(compute, security_of(compute)))


def check_client(client: object) -> None:
    """Refuse what is no running, synchronous Dask client."""
    if not isinstance(client, Client):
        raise InputError(f"client: it must be a distributed.Client, not {type(client).__name__}")
    if client.asynchronous or client.status != "running":
        raise InputError("client: it must be connected, and made without asynchronous=True")


def _from_class(
    compute: ComputeSettings, security: Security | None, stack: contextlib.ExitStack
) -> Workers:
    """Start a cluster of the class in [compute], and scale it. It ends with the `stack`."""
    chosen, queue = cluster_class(compute), None
    options = {name: value for name, value in compute.options.items() if name != "security"}
    options |= {"security": security} if security else {}
    if getattr(chosen, "job_cls", None):
        queue = JobQueue(chosen, options)
        options = stack.enter_context(queue.arguments())
    elif issubclass(chosen, LocalCluster):
        options = LOOPBACK | options
    try:
        cluster = chosen(**options)
    except (TypeError, ValueError, RuntimeError, OSError) as error:
        raise InputError(f"compute.options: {compute.cluster} does not start: {error}") from None
    stack.enter_context(cluster)
    if compute.adapt is not None:
        cluster.adapt(**compute.adapt)
    elif compute.workers or not getattr(cluster, "worker_spec", None):
        cluster.scale(compute.workers or 1)
    workers = Workers(cluster.scheduler_address, security or getattr(cluster, "security", None))
    if queue is None:
        return workers
    queue.cluster = cluster
    return replace(workers, revive=queue.check, why_none=queue.why_none)


@contextlib.contextmanager
def _local(compute: ComputeSettings, security: Security | None) -> Iterator[Workers]:
    """Start a scheduler here, and as many workers as there is room for."""
    memory = machine.memory(compute)
    count = compute.workers or max(1, min(machine.cores(), memory // (2 * BASE_MEMORY)))
    options = LOOPBACK | {"scheduler_kwargs": {"dashboard": False}, "security": security}
    environment = _ONE_THREAD | worker_environment(security)
    with LocalCluster(
        n_workers=0, protocol="tls://" if security else "tcp://", **options
    ) as cluster:
        cluster.scheduler.allowed_failures = 1  # the executor gives each job a second round

        def start() -> Child:
            arguments = cluster.scheduler_address, str(count)
            return Child("flows.engine.worker", *arguments, environment=environment)

        child, deaths = start(), 0

        def revive() -> None:
            nonlocal child, deaths
            deaths *= not cluster.scheduler.workers
            if not child.is_alive:
                if (deaths := deaths + 1) > 1:
                    raise OSError(f"the Dask workers do not start: {child.last_words()}")
                child.stop()
                child = start()

        try:
            shared = memory - count * BASE_MEMORY
            yield Workers(cluster.scheduler_address, security, count, shared, revive)
        finally:
            child.stop()
