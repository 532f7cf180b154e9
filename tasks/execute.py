"""Doing one job: look in the store, solve with checkpoints, commit."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import threadpoolctl

from nlce.errors import DeviceError, InputError, JobCancelledError, SessionClosedError, SolverError
from nlce.record import Record
from quantum.simulators.statevector import Cores, one_core
from quantum.training.trainer import Progress
from storage.shelf import Shelf
from storage.store import Store
from tasks.problems.problem import Context, Job, Problem

# The least time between two checkpoints of a training, and between two of its log lines.
CHECKPOINT_SECONDS = 45.0
_LOG_SECONDS = 5.0


@dataclass(frozen=True)
class Outcome:
    """How a job ended. Its record, if it has one, is in the store and not here.

    `message` gives the cause of a failure, and `seconds` the time spent solving. With
    `is_unstored`, the store or the worker failed and not the solver, so a later run may well
    succeed. With `is_cancelled`, its owner has cancelled a job on the device.
    """

    status: Literal["solved", "reused", "failed", "session closed"]
    message: str = ""
    seconds: float = 0.0
    is_unstored: bool = False
    is_cancelled: bool = False


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be loaded to be found

    return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which the linear algebra library (BLAS) uses one thread.

    More would oversubscribe the workers, and change the order of sums.
    """
    return _libraries().limit(limits=1, user_api="blas")


@cache
def versions(device: bool = False) -> dict[str, str]:
    """The versions of the libraries that a record's numbers depend on; Qiskit's for a `device`."""
    qiskit = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime") if device else ()
    return {name: version(name) for name in ("nlce-flow", "numpy", "scipy", "numba", *qiskit)}


def execute(
    job: Job,
    store: Store,
    *,
    session: str | None = None,
    say: Callable[[str], None] = lambda message: None,
    cores: Cores = one_core,
) -> Outcome:
    """Solve a job's problem and commit its record, unless the store has that already.

    `session` names the device's open session, if any. `say` takes lines for the log, and `cores`
    tells the simulator how many cores it may use. A failure of the work itself is never raised but
    given as the outcome, so that the other jobs go on.
    """
    start = time.monotonic()
    try:
        # Dask runs a finished task again if its worker dies.
        if store.records.find(job.key):
            return Outcome("reused")
        _solve(job, store, session, say, cores)
    except SessionClosedError as error:
        return Outcome("session closed", str(error))
    except JobCancelledError as error:
        return replace(failure(job, store, str(error)), is_cancelled=True)
    except OSError as error:
        return replace(failure(job, store, f"{type(error).__name__}: {error}"), is_unstored=True)
    except Exception as error:
        known = isinstance(error, InputError | SolverError | DeviceError)
        return failure(job, store, str(error) if known else f"{type(error).__name__}: {error}")
    return Outcome("solved", seconds=time.monotonic() - start)


def failure(job: Job, store: Store, message: str) -> Outcome:
    """Note a failure for `nlce status`, if the store can still be written."""
    with contextlib.suppress(Exception):
        store.journal(job.key).put(f"failure-{time.time_ns()}", Record(facts={"message": message}))
    return Outcome("failed", message)


def last_failure(key: str, store: Store) -> str | None:
    """The message of the latest failure that was noted for this key, if there is one."""
    journal = store.journal(key)
    entry = _latest(journal, _entries(journal, "failure-"))
    return str(entry.facts["message"]) if entry else None


def _entries(journal: Shelf, prefix: str) -> list[str]:
    """The names with this prefix. They end in their time, so the newest is last."""
    return [name for name in journal.names() if name.startswith(prefix)]


def checkpoints(journal: Shelf) -> list[str]:
    """The names of a journal's checkpoints, which are of no use once its record is there."""
    return _entries(journal, "checkpoint-")


def _latest(journal: Shelf, names: list[str]) -> Record | None:
    """The last of these entries that is intact."""
    return next(filter(None, map(journal.get, reversed(names))), None)


def _solve(
    job: Job, store: Store, session: str | None, say: Callable[[str], None], cores: Cores
) -> None:
    """Solve a problem from its warm starts or last checkpoint, and commit the record.

    The record gains the facts that say how it was made. Its checkpoints are then removed.
    """

    def read(problem: Problem) -> Record:
        if (record := store.records.get(problem.key)) is None:
            raise SolverError(f"the {problem.kind} record that it builds on is missing")
        return record

    journal, start = store.journal(job.key), time.monotonic()
    warm = [(parent, record) for parent in job.warm if (record := store.records.get(parent.key))]
    parents = [problem.key for problem, _ in warm]
    ticker = _Ticker(journal, say)
    saved = _latest(journal, ticker.names)
    if saved:
        say("resuming from a checkpoint")
    context = Context(
        read=read,
        has=lambda problem: store.records.find(problem.key) is not None,
        warm=warm,
        progress=Progress(saved, ticker, cores),
        journal=store.journal,
        say=say,
        store_id=store.id or "",
        session=session,
    )
    with one_blas_thread():
        record = job.problem.solve(context)
    # A spectrum's spin is NaN by design where the total spin is not conserved.
    if not all(np.isfinite(array).all() for name, array in record.arrays.items() if name != "spin"):
        raise SolverError("the solver returned numbers that are not finite")
    about = {"kind": job.problem.kind, "label": job.label, "problem": job.problem.identity()}
    history = {"warm_start": parents, "seconds": time.monotonic() - start}
    libraries = {"versions": versions(job.problem.on_device)}
    store.records.put(job.key, record | Record(facts=about | history | libraries))
    with contextlib.suppress(OSError):  # the record is safe, and `nlce clean` can do this later
        journal.discard(ticker.names)


class _Ticker:
    """The callback of a training, which now and then logs its message and saves a checkpoint.

    `names` lists the checkpoints, also those of earlier tries. The last two are kept, in case the
    newer one is damaged.
    """

    def __init__(self, journal: Shelf, say: Callable[[str], None]) -> None:
        self._journal, self._say = journal, say
        self._saved, self._said = time.monotonic(), -np.inf
        self.names = checkpoints(journal)

    def __call__(self, message: str, checkpoint: Callable[[], Record]) -> None:
        now = time.monotonic()
        if now - self._said >= _LOG_SECONDS:
            self._said = now
            self._say(message)
        if now - self._saved >= CHECKPOINT_SECONDS:
            self._saved = now
            self.names.append(f"checkpoint-{time.time_ns()}")
            with contextlib.suppress(OSError):  # the result may still find room
                self._journal.put(self.names[-1], checkpoint())
                self._journal.discard(self.names[:-2])
