"""What measuring needs of a place where circuits run, whoever operates it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from nlce.arrays import Reals
from nlce.errors import InputError
from nlce.record import Journal
from quantum.settings import DeviceSettings

# Waits for a job. It gives the job's id, and its result in the form of Qiskit's Sampler.
Waiting = Callable[[], tuple[str, Any]]


@dataclass(frozen=True)
class Patch:
    """The device's `qubits` that a task uses, and their gates as a `target` numbered from 0."""

    qubits: list[int]
    target: Target


@dataclass(frozen=True)
class Submission:
    """One job: circuits that are transpiled for a patch, each with rows of parameter values.

    Every row gets `shots` shots. `label` is a hash of the work, and so is the same in any store; it
    seeds simulated shots. `tag` also hashes the store, and finds a paid job again after a crash.
    """

    patch: Patch
    circuits: list[tuple[QuantumCircuit, Reals]]
    shots: int
    label: str
    tag: str


class Provider(ABC):
    """A backend with its account. It holds no credentials itself."""

    # The most shots of one job, over all its circuits.
    most_shots: int

    def __init__(self, settings: DeviceSettings) -> None:
        self.settings = settings

    @abstractmethod
    def target(self, qubits: int) -> Target:
        """The backend's gates, couplings and errors, for work that takes this many qubits."""

    @abstractmethod
    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Send a job, within the `session` if there is one.

        A provider that charges must first look for a job with the same tag, note its claim in the
        `journal`, and cancel any duplicate, so that nothing is paid for twice.
        """

    def check(self, qubits: int) -> None:
        """Refuse, before any work, a backend that cannot run circuits of this size."""
        if (size := self.target(qubits).num_qubits) < qubits:
            raise InputError(
                f"device.backend: {self.settings.backend} has {size} qubits, and the largest "
                f"circuit needs {qubits}"
            )

    def session(self, journal: Journal) -> AbstractContextManager[str | None]:
        """Reserve the backend for a run. The context gives the id that tasks pass to `start`."""
        return nullcontext()
