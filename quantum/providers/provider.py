"""What measuring needs of a place where circuits run, whoever operates it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from nlce.arrays import Integers, Reals
from nlce.record import Journal
from quantum.measurement.billing import USUAL_DELAY
from quantum.settings import DeviceSettings


class Rows(NamedTuple):
    """A transpiled circuit with rows of parameter values, of which row n runs repeats[n] times.

    The circuit's metadata says at which `places` of a patch its bits are read.
    """

    circuit: QuantumCircuit
    values: Reals
    repeats: list[int]


@dataclass(frozen=True)
class Program:
    """Circuits on one patch. In copy n, their qubit q is qubit patches[n][q] of the device."""

    patches: list[list[int]]
    rows: list[Rows]

    @property
    def places(self) -> list[list[int]]:
        """Where on the patch each qubit is read, as [row, qubit]."""
        return [rows.circuit.metadata["places"] for rows in self.rows for _ in rows.repeats]


@dataclass(frozen=True)
class Submission:
    """One job, in which every repeat of every row gets `shots` shots.

    Attributes:
        program: Transpiles the circuits. A job that is paid for already is fetched without that,
            because the qubits that it ran on may have failed since.
        repeats: The repeats of all rows, in the program's order.
        qubits: The number of qubits in one copy.
        label: A hash of the work, which is the same in any store. It seeds simulated shots.
        tag: Also hashes the store, and finds a paid job again after a crash.
        seconds: The estimated cost, in a session with the gap before the next job.
        limit: The seconds after which the job is to be stopped.
        losable: The seconds that failed attempts may have cost without ruling out another.
    """

    program: Callable[[], Program]
    repeats: list[int]
    qubits: int
    shots: int
    label: str
    tag: str
    seconds: float
    limit: int
    losable: float


@dataclass(frozen=True)
class Delivery:
    """What a job has brought.

    The four rows of `table` are the program's row, the copy, the outcome and its count. `places` is
    [row, qubit]. `patches` is None if the job does not say where it ran. `seconds` is what it has
    cost, or None if the provider does not tell.
    """

    job: str
    table: Integers
    places: Integers
    patches: list[list[int]] | None
    seconds: float | None
    session: str | None = None


# Waits for a job.
Waiting = Callable[[], Delivery]


class Provider(ABC):
    """A backend with its account. It holds no credentials itself."""

    def __init__(self, settings: DeviceSettings) -> None:
        self.settings = settings

    @abstractmethod
    def target(self, qubits: int) -> Target:
        """The backend's gates, couplings and errors, for work that takes this many qubits."""

    @cached_property
    def _backend(self) -> Any:
        """The Qiskit backend that tells the `delay` and the calibration's time, if there is one."""
        return None

    @property
    def delay(self) -> float:
        """The seconds between two executions of a circuit: the backend's own, or the usual ones."""
        configuration = getattr(self._backend, "configuration", lambda: self._backend)()
        return float(getattr(configuration, "default_rep_delay", None) or USUAL_DELAY)

    @property
    def calibrated(self) -> str | None:
        """When the `target`'s errors were measured, in ISO 8601, if that is known."""
        properties = getattr(self._backend, "properties", lambda: None)()
        time = getattr(properties, "last_update_date", None)
        return time.isoformat() if isinstance(time, datetime) else None

    @abstractmethod
    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Send a job, within the `session` if there is one.

        A provider that charges must first look for a job with the same tag, note its claim in the
        `journal`, and cancel any duplicate, so that nothing is paid for twice.
        """

    def cancel(self, job: str) -> tuple[str, float]:
        """Cancel a job. Say if it is "cancelled", "done", "failed" or "not found", and its cost."""
        return "not found", 0.0

    def check_quota(self, seconds: float) -> None:
        """Refuse work that is estimated to take more seconds than the account has left."""
        return

    def session(
        self, journal: Journal, limit: int | None = None
    ) -> AbstractContextManager[str | None]:
        """Reserve the backend for a run, for `limit` seconds at most if holding it is billed.

        The context gives the id that tasks pass to `start`.
        """
        return nullcontext()

    def close_sessions(self, journal: Journal) -> None:
        """Close every session in the journal that is still open."""
        return
