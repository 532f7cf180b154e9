"""What every unit of work has in common.

A `Problem` says what is to be computed, and has the key under which its record is stored. A `Job`
is a problem as a run submits it, and a `Context` is what the problem may use meanwhile.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from nlce.clusters.cluster import Cluster
from nlce.record import Journal, Record
from quantum.training.trainer import Progress
from storage.store import digest

# A worker with its libraries loaded and nothing to do, in bytes.
BASE_MEMORY = 250 * 2**20


@dataclass(frozen=True)
class Context:
    """What a problem may use while it is solved.

    Attributes:
        read: Gives the record of a problem that this one needs.
        has: Tells whether a problem has a record.
        warm: The warm starts that are solved, each with its record.
        progress: A training's last checkpoint, its callback and its cores.
        journal: Gives a key's journal, whose entries outlive a crash.
        say: Writes a line to the log.
        store_id: The store's id, which sets its jobs on a device apart from other stores'.
        session: The name of the device's open session, if there is one.
    """

    read: Callable[["Problem"], Record]
    has: Callable[["Problem"], bool]
    warm: list[tuple["Problem", Record]]
    progress: Progress
    journal: Callable[[str], Journal]
    say: Callable[[str], None]
    store_id: str
    session: str | None


class Problem(ABC):
    """One thing to compute, whose answer is one record. Each kind of record has a subclass.

    `kind` is the name of that kind in the store. Raise `version` when a fix changes the answers, so
    that old records are no longer found. `on_device` marks the kinds that spend shots.
    """

    kind: ClassVar[str]
    version: ClassVar[int] = 1
    on_device: ClassVar[bool] = False

    @abstractmethod
    def identity(self) -> Any:
        """All that determines the answer and nothing else, in a form that JSON can hold.

        Any change in it loses the stored records, so a new option must be absent at its default.
        """

    @abstractmethod
    def solve(self, context: Context) -> Record:
        """Compute the record. The caller commits it."""

    @cached_property
    def key(self) -> str:
        """The record's name in the store: a hash of the kind, the version and the identity."""
        return digest([self.kind, self.version, self.identity()])

    @property
    def needs(self) -> tuple["Problem", ...]:
        """The problems whose records it cannot do without."""
        return ()

    @property
    def qubits(self) -> int:
        """The number of qubits; by default, the most among the problems that it needs."""
        return max(problem.qubits for problem in self.needs)

    @property
    def work(self) -> float:
        """A rough guess at the seconds it takes, by which jobs are ordered and put into batches."""
        return 1.0

    @property
    def most_seconds(self) -> float:
        """The most seconds of a quantum processor that it may take, under a budget of those."""
        return 0.0

    @property
    def memory(self) -> int:
        """An estimate of the most bytes that solving holds at once, on top of BASE_MEMORY."""
        return 0


class Job:
    """A problem, its name for people, and warm starts that help but are not needed.

    It is no dataclass, because Prefect would walk through all fields of one on every submission.
    """

    def __init__(self, problem: Problem, label: str, warm: tuple[Problem, ...] = ()) -> None:
        self.problem, self.label, self.key = problem, label, problem.key
        distinct = {parent.key: parent for parent in warm if parent.key != self.key}
        self.warm = tuple(distinct.values())

    @property
    def parents(self) -> list[str]:
        """The keys of the problems that it waits for: those it needs, and its warm starts."""
        return [problem.key for problem in (*self.problem.needs, *self.warm)]


def cluster_identity(cluster: Cluster) -> dict[str, Any]:
    """A cluster's part in a key. Those with one Hamiltonian and reference share their records."""
    identity = {"sites": cluster.sites, "terms": cluster.spin_hamiltonian.terms}
    units = cluster.bare_states().reference_identity()
    return identity if units is None else identity | {"units": units}
