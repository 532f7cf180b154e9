"""What every unit of work has in common."""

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
    """What a problem may use while it is solved."""

    read: Callable[["Problem"], Record]
    has: Callable[["Problem"], bool]
    warm: list[tuple["Problem", Record]]
    progress: Progress
    journal: Callable[[str], Journal]
    say: Callable[[str], None]
    store_id: str
    session: str | None


class Problem(ABC):
    """Its key hashes all that determines the answer. Raise `version` when a fix changes that."""

    kind: ClassVar[str]
    version: ClassVar[int] = 1
    on_device: ClassVar[bool] = False

    @abstractmethod
    def identity(self) -> Any: ...

    @abstractmethod
    def solve(self, context: Context) -> Record: ...

    @cached_property
    def key(self) -> str:
        return digest([self.kind, self.version, self.identity()])

    @property
    def needs(self) -> tuple["Problem", ...]:
        """The problems whose records it cannot do without."""
        return ()

    @property
    def qubits(self) -> int:
        return max(problem.qubits for problem in self.needs)

    @property
    def work(self) -> float:
        """A rough guess at the seconds it takes, for ordering only."""
        return 1.0

    @property
    def memory(self) -> int:
        """Peak bytes on top of BASE_MEMORY."""
        return 0


class Job:
    """A problem, its name for people, and warm starts that help but are not needed.

    It is no dataclass, because Prefect would walk through all fields of one on every submission.
    """

    def __init__(self, problem: Problem, label: str, warm: tuple[Problem, ...] = ()) -> None:
        self.problem, self.label, self.key = problem, label, problem.key
        self.warm = tuple({p.key: p for p in warm if p.key != self.key}.values())

    @property
    def parents(self) -> list[str]:
        return [problem.key for problem in (*self.problem.needs, *self.warm)]


def cluster_identity(cluster: Cluster) -> dict[str, Any]:
    return {"sites": cluster.sites, "terms": cluster.hamiltonian.terms}
