"""An expansion of one model: its clusters, and the rules by which they add up at each order."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embeddings, Scheme
from nlce.reduction.effective import EffectiveHamiltonian, Transformation, block_diagonalise
from nlce.reduction.embedding import Slots
from nlce.reduction.images import Symmetry, symmetries_beyond_boxes
from nlce.reduction.reach import reaches
from nlce.reduction.sums import Sum, completed
from nlce.subspace import Subspace

# Of a sum, and of one cluster's solution.
_ROUNDING, _CLUSTER_ROUNDING = 1e-12, 2e-14
_WEAK = 0.2
# The sum of each order, or None where a cluster of it is missing.
Totals = dict[int, Sum | None]


class Expansion:
    """A scheme's clusters, and the rules by which their solutions are added up at each order."""

    def __init__(self, scheme: Scheme, transformation: Transformation = "pcat") -> None:
        self.scheme, self.model, self.lattice = scheme, scheme.model, scheme.model.lattice
        self.orders = scheme.orders
        self._transformation, self._flavours = transformation, Slots.of_flavours(self.model)

    @cached_property
    def symmetries(self) -> list[Symmetry]:
        """The symmetries over which every sum is averaged."""
        return [] if self.scheme.keeps_point_group else symmetries_beyond_boxes(self.model)

    @cached_property
    def last_embeddings(self) -> Embeddings:
        """The terms of the last order, which gives the reported values."""
        return self.scheme.embeddings(self.orders[-1])

    def effective(self, cluster: Cluster, subspace: Subspace) -> EffectiveHamiltonian:
        """A cluster's `completed` effective Hamiltonian, by this expansion's transformation."""
        solved = block_diagonalise(subspace, self._transformation, real=cluster.is_real)
        return completed(cluster, solved)

    def total(
        self, solved: Mapping[Cluster, EffectiveHamiltonian], order: int | None = None
    ) -> Sum | None:
        """The sum of an order, by default the last. It is None if a cluster of it is missing."""
        embeddings = self.scheme.embeddings(order) if order else self.last_embeddings
        if not all(cluster in solved for cluster in embeddings):
            return None
        terms = ((where, solved[where.cluster]) for where in itertools.chain(*embeddings.values()))
        return Sum(self._flavours, tuple(terms), self.symmetries)

    def totals(self, solved: Mapping[Cluster, EffectiveHamiltonian]) -> Totals:
        """The `total` of every order. A sum works out a quantity only once it is asked for."""
        return {order: self.total(solved, order) for order in self.orders}

    def part(self, solved: Mapping[Cluster, EffectiveHamiltonian]) -> Sum:
        """What these clusters add to the last order, in which each must have a net weight."""
        terms = (
            (where, solved[cluster])
            for cluster in solved
            for where in self.last_embeddings[cluster]
        )
        return Sum(self._flavours, tuple(terms), self.symmetries)

    def with_all_bonds(self, total: Sum, order: int) -> Sum:
        """A low order's sum, with the bonds that its clusters lack added in first order.

        A bond's entry is the largest change between orders, but says nothing of those to come. So
        the first order of perturbation theory is taken out, and that of the last order put in.
        """
        if order >= self.bonded_sites:
            return total
        terms = list(total.terms)
        for sign, embeddings in ((-1, self.scheme.embeddings(order)), (1, self.last_embeddings)):
            for cluster, of_cluster in embeddings.items():
                energy, matrix = cluster.bare_states().first_order(cluster.spin_hamiltonian)
                bare = completed(cluster, EffectiveHamiltonian(energy, matrix, conditioning=1.0))
                terms += [
                    (
                        replace(where, placements=where.placements.negated())
                        if sign < 0
                        else where,
                        bare,
                    )
                    for where in of_cluster
                ]
        return Sum(self._flavours, tuple(terms), self.symmetries)

    def _cluster_weights(self, order: int) -> dict[Cluster, int]:
        """Each cluster's net weight at an order, summed over its embeddings."""
        embeddings = self.scheme.embeddings(order).items()
        return {cluster: sum(where.weight for where in laid) for cluster, laid in embeddings}

    @cached_property
    def reaches(self) -> Reals:
        """How far into the lattice each order reaches; see `nlce.reduction.reach`."""
        return reaches(self.model, [self._cluster_weights(order) for order in self.orders])

    def noise_gain(self, order: int) -> float:
        """By how much the sum multiplies an equal, independent error in each cluster's energy."""
        return math.hypot(*self._cluster_weights(order).values()) / self.model.magnetic_sites

    @cached_property
    def rounding(self) -> float:
        """The part of a quantity's size that is lost to rounding, which the weights amplify."""
        return max(_ROUNDING, _CLUSTER_ROUNDING * self.noise_gain(self.orders[-1]))

    @property
    def scaling_orders(self) -> list[int]:
        """The last three orders of similar clusters that hold every bond, or else none."""
        usable = [order for order in self.scheme.similar_orders if order >= self.bonded_sites]
        return usable[-3:] if len(usable) >= 3 else []

    @property
    def keeps_parity(self) -> bool:
        """Whether the model is polarised and conserves the parity ΠZ."""
        return all(
            cluster.is_polarised and cluster.hamiltonian.keeps_parity
            for cluster in self.last_embeddings
        )

    @cached_property
    def is_first_order(self) -> bool:
        """Whether the first order of perturbation theory is exact, as it is with Sz conserved."""
        return all(
            cluster.bare_states().are_exact(cluster.spin_hamiltonian)
            for cluster in self.last_embeddings
        )

    @property
    def is_complete(self) -> bool:
        """Whether larger clusters would add nothing, given that every bond has entered."""
        return self.is_first_order or bool(np.isinf(self.reaches[-1]))

    @cached_property
    def bonded_sites(self) -> int:
        """The order at which every bond has entered."""
        return self._order_for_bonds(repeats=1)

    @cached_property
    def least_sites(self) -> int:
        """The least order that can be judged. A bond that passes over a cell must fit in twice."""
        return self._order_for_bonds(repeats=1 if self.is_first_order else 2)

    def _order_for_bonds(self, repeats: int) -> int:
        """The least order with every bond, and `repeats` in a row of any that skips a cell."""
        orders = [self.orders[0]]
        strongest = max((abs(value) for *_, value in self.model.bond_terms), default=0.0)
        for _, bond, value in self.model.bond_terms:
            # Where couplings fall off, the long bonds are far too weak for two in a row to matter.
            is_weak = self.model.neglected and abs(value) < _WEAK * strongest
            skips_cell = max(map(abs, bond.offset)) > 1
            orders.append(
                self.scheme.order_holding(bond, repeats if skips_cell and not is_weak else 1)
            )
        return max(orders)
