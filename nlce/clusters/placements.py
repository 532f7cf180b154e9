"""Where the sites of a cluster land on the lattice, in each way that it can be laid down."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals


class Pairs(NamedTuple):
    """All that a sum over placements needs: where each two sites land, and with which weight.

    Entry e says that the sites first[e] ≤ second[e] of a cluster land on the sublattices starts[e]
    and ends[e], with the second offsets[e] cells further on. weights[e] is the sum of the net
    weights of the placements in which they do so.
    """

    first: Integers
    second: Integers
    starts: Integers
    ends: Integers
    offsets: Integers
    weights: Reals


@dataclass(frozen=True, eq=False)
class Placements:
    """Some ways to lay one cluster on the lattice, up to magnetic translations.

    In placement p, site i lands in the cell cells[p, i] and on the sublattice sublattices[p, i].
    weights[p] is its net weight. Nothing here depends on the couplings, so a sweep shares it.
    """

    cells: Integers
    sublattices: Integers
    weights: Integers

    @cached_property
    def weight(self) -> int:
        """The sum of the net weights, with which the cluster's energy counts."""
        return int(self.weights.sum())

    def negated(self) -> "Placements":
        return replace(self, weights=-self.weights)

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of sites. A graph has thousands of placements, in which few pairs differ."""
        first: Integers
        second: Integers
        placements: Integers
        if len(self.weights) == 1:
            first, second = np.triu_indices(self.cells.shape[1])
            placements, weights = 0 * first, np.full(len(first), float(self.weight))
        else:
            from nlce.clusters.kernels import distinct_pairs

            first, second, placements, weights = distinct_pairs(
                self.cells, self.sublattices, self.weights
            )
        starts, ends = (self.sublattices[placements, sites] for sites in (first, second))
        offsets = self.cells[placements, second] - self.cells[placements, first]
        return Pairs(
            first.astype(np.int16), second.astype(np.int16), starts, ends, offsets, weights
        )
