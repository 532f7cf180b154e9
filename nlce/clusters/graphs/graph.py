"""A cluster that stands for every set of sites with the same Hamiltonian, however it is bent."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import rustworkx

from nlce.arrays import Integers
from nlce.clusters.cluster import Cluster, Place
from nlce.geometry.isometry import Permutation
from nlce.models.model import Model

# A star of eight arms has 40,320 symmetries, which would cost more than they save.
_MOST_SYMMETRIES = 48


@dataclass(frozen=True)
class Graph(Cluster):
    """A graph is a cluster whose `places` are only one example, and have no say in its solution."""

    def __hash__(self) -> int:
        return hash(self.name)

    @classmethod
    def on(cls, model: Model, cells: Integers, sites: Integers, name: str) -> Self:
        """The graph whose site i is the site sites[i] of the cell cells[i]."""
        origin = cells.min(axis=0)
        places = tuple(map(Place, map(tuple, (cells - origin).tolist()), sites.tolist()))
        return cls(model, places, name, origin=tuple(origin.tolist()))

    def _own_motions(self) -> Iterable[Permutation]:
        """The permutations that keep H. If there are too many, those that fix the first sites."""
        terms: dict[tuple[int, int], list[Any]] = defaultdict(list)
        for word, value in self.spin_hamiltonian.terms:
            terms[word.sites[0], word.sites[-1]].append((word.letters, value))
            if word.sites[0] != word.sites[-1]:
                terms[word.sites[-1], word.sites[0]].append((word.letters[::-1], value))
        graph: Any = rustworkx.PyDiGraph()
        graph.add_nodes_from(
            [(spin, terms.pop((site, site), None)) for site, spin in enumerate(self.spins)]
        )
        graph.add_edges_from([(*ends, sorted(of_link)) for ends, of_link in terms.items()])
        for site in itertools.count():
            found = rustworkx.vf2_mapping(graph, graph, operator.eq, operator.eq)
            if (
                len(mappings := list(itertools.islice(found, _MOST_SYMMETRIES + 1)))
                <= _MOST_SYMMETRIES
            ):
                break
            graph[site] = site  # no other is like it now
        # Keys hold these, and sorting hides the order in which rustworkx has found them.
        return sorted(tuple(mapping[n] for n in range(self.sites)) for mapping in mappings)
