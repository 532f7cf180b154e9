"""Which clusters a linked-cluster expansion solves, and how it adds them up.

A quantity of the infinite lattice is approximated by a sum over finite clusters, each counted with
an integer net weight. The weights are chosen so that every process which fits into one of the
clusters is counted exactly once. Larger orders take larger clusters.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from nlce.clusters.cluster import Cluster
from nlce.clusters.placements import Placements
from nlce.geometry.lattice import Bond
from nlce.models.model import Model


@dataclass(frozen=True)
class Embedding:
    """Some of the ways in which a cluster is laid on the lattice, each with its net weight.

    The cluster is solved once for all. `shape` tells embeddings apart in the keys of records.
    """

    cluster: Cluster
    placements: Placements
    shape: Any

    @property
    def weight(self) -> int:
        return self.placements.weight


# The clusters that have a net weight at one order, each with all its embeddings.
Embeddings = dict[Cluster, tuple[Embedding, ...]]


class Scheme(ABC):
    """The clusters of a model with up to `max_sites` sites. An order is named by its most sites."""

    # Whether the sum has all symmetries of the model by itself, or must be averaged over them.
    keeps_point_group: ClassVar[bool]
    # Whether orders are so close that one may add a new kind of loop, and the next add none.
    has_uneven_orders: ClassVar[bool] = False

    def __init__(self, model: Model, max_sites: int) -> None:
        self.model, self.max_sites = model, max_sites
        self._known: dict[int, Embeddings] = {}

    @property
    @abstractmethod
    def step(self) -> int:
        """The sites that each order has more than the one before."""

    @property
    def orders(self) -> list[int]:
        """The sizes at which new clusters enter, ascending."""
        return list(range(self.step, self.max_sites + 1, self.step))

    @abstractmethod
    def check(self) -> None:
        """Raise an InputError, and quickly, if the clusters are too many to list."""

    @property
    def first_loop(self) -> int:
        """The order at which a loop of bonds first fits, if that is worth a warning, or else 0."""
        return 0

    def quick_order(self) -> int:
        """The last order whose clusters are listed within a second or so, or 0 if there is none."""
        return max(self.orders, default=0)

    @property
    @abstractmethod
    def clusters(self) -> list[Cluster]:
        """Every cluster that some order needs, small ones first."""

    def embeddings(self, order: int) -> Embeddings:
        """The terms of one order's sum."""
        if order not in self._known:
            self._known[order] = self._embeddings(order)
        return self._known[order]

    @abstractmethod
    def _embeddings(self, order: int) -> Embeddings: ...

    @property
    @abstractmethod
    def hardest(self) -> Cluster:
        """A large and compact cluster, found without listing the others, to check input against."""

    @property
    @abstractmethod
    def similar_orders(self) -> list[int]:
        """Ascending orders whose clusters differ in their scale alone, for a fit in that scale."""

    @abstractmethod
    def order_holding(self, bond: Bond, repeats: int) -> int:
        """The least order at which a cluster holds a bond this many times in a row."""

    def predecessors(self, cluster: Cluster) -> list[Cluster]:
        """Slightly smaller clusters, whose trained angles are a good start for this one."""
        return []
