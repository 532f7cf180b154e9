"""The linked-cluster sum of one model: from each cluster's H_eff to the energy and the bands.

H_eff is the effective Hamiltonian of one particle; see `nlce.reduction.effective`. With w the net
weight of a cluster C, and r the positions of its sites,


    energy per cell = ΣC w·E0(C),    ω(k) = ΣC w·Σij exp(-ik·ri)·H_eff(C)[i, j]·exp(ik·rj).

With several sites in the cell, the second sum is a matrix whose eigenvalues are the bands.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embedding, Embeddings, Scheme
from nlce.geometry.lattice import Lattice
from nlce.reduction.effective import EffectiveHamiltonian, Transformation, block_diagonalise
from nlce.reduction.embedding import Hopping, band_amplitudes, embed
from nlce.reduction.reach import reaches
from nlce.subspace import Subspace


@dataclass(frozen=True)
class Sum:
    """One order of the expansion: every embedding, with the effective Hamiltonian of its cluster.

    If only ground states were solved, it has an energy and nothing else.
    """

    lattice: Lattice
    terms: tuple[tuple[Embedding, EffectiveHamiltonian], ...]

    @cached_property
    def energy(self) -> float:
        """The ground energy per site, Σ weight·E0 over the sites of one cell."""
        per_cell = math.fsum(where.weight * solved.ground_energy for where, solved in self.terms)
        return per_cell / self.lattice.cell_sites

    @property
    def has_band(self) -> bool:
        """Whether the clusters were solved with their one-particle states, so that ω is known."""
        return bool(self.terms[0][1].matrix.size)

    @property
    def has_weights(self) -> bool:
        """Whether the spectral weight is known."""
        return all(solved.amplitudes is not None for _, solved in self.terms)

    @cached_property
    def hopping(self) -> Hopping:
        """H_eff of one particle on the infinite lattice."""
        return embed(self.lattice, ((where, solved.matrix) for where, solved in self.terms))

    def omega(self, k_over_pi: Reals) -> Reals:
        """The dispersion ω[k, band]."""
        return self.hopping.bands(k_over_pi)

    @cached_property
    def gap_momentum(self) -> Reals:
        """Where ω is least, as [1, axis]: on the fixed grid, and then on finer ones around it."""
        k = self.lattice.zone_grid()
        step = k[1, -1]  # the grid's spacing
        around = np.array(list(itertools.product(range(-4, 5), repeat=k.shape[1])))
        # Each grid is four times finer, and spans one step of the last to either side.
        for _ in range(6):
            step /= 4
            k = k[self.omega(k)[:, 0].argmin()] + step * around
        result: Reals = k[[self.omega(k)[:, 0].argmin()]]
        return result

    @property
    def gap(self) -> float:
        """The least ω over all bands and momenta."""
        return float(self.omega(self.gap_momentum).min())

    @cached_property
    def _squared(self) -> Hopping:
        squares = ((where, solved.matrix @ solved.matrix) for where, solved in self.terms)
        return embed(self.lattice, squares)

    def omega_squared(self, k_over_pi: Reals) -> Reals:
        """A second estimate of ω², from H_eff², which is cluster-additive too."""
        return self._squared.bands(k_over_pi)

    @cached_property
    def transitions(self) -> Hopping:
        """The amplitudes ⟨particle i|Xj|ground state⟩ on the infinite lattice."""
        known = [
            (where, amplitudes)
            for where, solved in self.terms
            if (amplitudes := solved.amplitudes) is not None
        ]
        return embed(self.lattice, known)

    def spectral_weight(self, k_over_pi: Reals) -> Reals:
        """|⟨k, band|X(k)|ground state⟩|² per site, as [k, band]."""
        bands = np.linalg.eigh(self.hopping.bloch(k_over_pi))[1]
        return np.abs(band_amplitudes(bands, self.transitions, k_over_pi)) ** 2


class Expansion:
    """A scheme's clusters, and the rules by which their solutions are added up at each order."""

    def __init__(self, scheme: Scheme, transformation: Transformation = "pcat") -> None:
        self.scheme, self.model, self.lattice = scheme, scheme.model, scheme.model.lattice
        self.orders = scheme.orders
        self._transformation = transformation

    @cached_property
    def last_embeddings(self) -> Embeddings:
        """The terms of the last order, which gives the reported values."""
        return self.scheme.embeddings(self.orders[-1])

    def effective(self, cluster: Cluster, subspace: Subspace) -> EffectiveHamiltonian:
        """A cluster's effective Hamiltonian, by this expansion's transformation."""
        return block_diagonalise(subspace, self._transformation, real=cluster.hamiltonian.is_real)

    def total(
        self, solved: Mapping[Cluster, EffectiveHamiltonian], order: int | None = None
    ) -> Sum | None:
        """The sum of an order, by default the last. It is None if a cluster of it is missing."""
        embeddings = self.scheme.embeddings(order) if order else self.last_embeddings
        if not all(cluster in solved for cluster in embeddings):
            return None
        terms = ((where, solved[where.cluster]) for where in itertools.chain(*embeddings.values()))
        return Sum(self.lattice, tuple(terms))

    def part(self, solved: Mapping[Cluster, EffectiveHamiltonian]) -> Sum:
        """What these clusters add to the last order, in which each must have a net weight."""
        terms = (
            (where, solved[cluster])
            for cluster in solved
            for where in self.last_embeddings[cluster]
        )
        return Sum(self.lattice, tuple(terms))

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
                energy, matrix = cluster.bare_states().first_order(cluster.hamiltonian)
                bare = EffectiveHamiltonian(energy, matrix, conditioning=1.0)
                terms += [
                    (replace(where, weight=sign * where.weight), bare) for where in of_cluster
                ]
        return Sum(self.lattice, tuple(terms))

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
        return math.hypot(*self._cluster_weights(order).values()) / self.lattice.cell_sites

    @property
    def scaling_orders(self) -> list[int]:
        """The last three orders of similar clusters that hold every bond, or else none."""
        usable = [order for order in self.scheme.similar_orders if order >= self.bonded_sites]
        return usable[-3:] if len(usable) >= 3 else []

    @property
    def keeps_parity(self) -> bool:
        """Whether the model conserves the parity ΠZ."""
        return all(cluster.hamiltonian.keeps_parity for cluster in self.last_embeddings)

    @property
    def is_first_order(self) -> bool:
        """Whether the first order of perturbation theory is exact, as it is with Sz conserved."""
        return all(
            cluster.bare_states().are_exact(cluster.hamiltonian) for cluster in self.last_embeddings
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
        for _, bond, _ in self.model.bond_terms:
            offset = list(map(abs, bond.offset))
            if max(offset) > 1:
                offset[offset.index(max(offset))] *= repeats
            orders.append(self.scheme.order_spanning(tuple(offset)))
        return max(orders)
