"""Which clusters a linked-cluster expansion solves, and how it adds them up.

A quantity of the infinite lattice is approximated by a sum over finite clusters, each counted with
an integer net weight. The weights are chosen so that every process which fits into one of the
clusters is counted exactly once. Larger orders take larger clusters.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from nlce.clusters.cluster import Cluster, Place, Steps
from nlce.models.model import Model


@dataclass(frozen=True)
class Embedding:
    """One way to lay a cluster on the lattice, up to magnetic translations, with its net weight.

    The cluster's site i lands on places[i]. Embeddings that a symmetry relates share one cluster,
    which is solved once. `shape` tells them apart in the keys of records.
    """

    cluster: Cluster
    places: tuple[Place, ...]
    weight: int
    shape: Any


# The clusters that have a net weight at one order, each with all its embeddings.
Embeddings = dict[Cluster, tuple[Embedding, ...]]


class Scheme(ABC):
    """The clusters of a model with up to `max_sites` sites. An order is named by its most sites."""

    def __init__(self, model: Model, max_sites: int) -> None:
        self.model, self.max_sites = model, max_sites

    @property
    @abstractmethod
    def orders(self) -> list[int]:
        """The sizes at which new clusters enter, ascending."""

    @property
    @abstractmethod
    def clusters(self) -> list[Cluster]:
        """Every cluster that some order needs, small ones first."""

    @abstractmethod
    def embeddings(self, order: int) -> Embeddings:
        """The terms of one order's sum."""

    @property
    @abstractmethod
    def hardest(self) -> Cluster:
        """A large and compact cluster, found without listing the others, to check input against."""

    @property
    @abstractmethod
    def similar_orders(self) -> list[int]:
        """Ascending orders whose clusters differ in their scale alone, for a fit in that scale."""

    @abstractmethod
    def order_spanning(self, offset: Steps) -> int:
        """The least order at which a cluster holds two cells that lie this far apart."""

    @abstractmethod
    def predecessors(self, cluster: Cluster) -> list[Cluster]:
        """Slightly smaller clusters, whose trained angles are a good start for this one."""
