"""The linked-cluster sum of one model, at every order."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.boxes import Box, boxes, net_weights, orders
from nlce.clusters.cluster import Cells, Cluster
from nlce.models.model import Model
from nlce.models.pauli import Hamiltonian
from nlce.reduction.depth import depths
from nlce.reduction.effective import (
    EffectiveHamiltonian,
    Transformation,
    block_diagonalise,
    first_order,
)
from nlce.reduction.embedding import Hopping, band_amplitudes, embed
from nlce.subspace import Subspace

Weighted = tuple[tuple[Box, int], ...]


@dataclass(frozen=True)
class Sum:
    """One order of the expansion. Without excited states it holds only the energy per site."""

    energy: float
    parts: tuple[tuple[Box, int, EffectiveHamiltonian], ...]

    def _embedded(self, power: int) -> Hopping:
        parts = [(box, w, np.linalg.matrix_power(own.matrix, power)) for box, w, own in self.parts]
        return embed(self.parts[0][0].cluster.model.lattice, parts)

    @property
    def excited(self) -> bool:
        return bool(self.parts[0][2].matrix.size)

    @property
    def has_weights(self) -> bool:
        return all(own.amplitudes is not None for _, _, own in self.parts)

    @cached_property
    def hopping(self) -> Hopping:
        return self._embedded(1)

    def omega(self, k_over_pi: Reals) -> Reals:
        return self.hopping.bands(k_over_pi)

    @cached_property
    def gap_momentum(self) -> Reals:
        """Where ω is least, as [1, axis]: on the fixed grid, and then on finer ones around it."""
        k = self.hopping.lattice.zone_grid()
        step = k[1, -1]
        around = np.array(list(itertools.product(range(-4, 5), repeat=k.shape[1])))
        for _ in range(6):
            step /= 4
            k = k[self.omega(k)[:, 0].argmin()] + step * around
        result: Reals = k[[self.omega(k)[:, 0].argmin()]]
        return result

    @property
    def gap(self) -> float:
        return float(self.omega(self.gap_momentum).min())

    @cached_property
    def _squared(self) -> Hopping:
        return self._embedded(2)

    def omega_squared(self, k_over_pi: Reals) -> Reals:
        """From H_eff², which is cluster-additive too and converges in its own way."""
        return self._squared.bands(k_over_pi)

    def second_omega(self, k_over_pi: Reals) -> Reals:
        """A second estimate of ω, with the same limit: the root of `omega_squared`."""
        return np.sqrt(np.maximum(self.omega_squared(k_over_pi), 0))

    @cached_property
    def transitions(self) -> Hopping:
        """The embedded amplitudes ⟨particle i|Xj|ground state⟩."""
        parts = [
            (box, weight, part.amplitudes)
            for box, weight, part in self.parts
            if part.amplitudes is not None
        ]
        return embed(self.hopping.lattice, parts)

    def spectral_weight(self, k_over_pi: Reals) -> Reals:
        """|⟨k, band|X(k)|ground state⟩|² per site, as [k, band]."""
        bands = np.linalg.eigh(self.hopping.bloch(k_over_pi))[1]
        return np.abs(band_amplitudes(bands, self.transitions, k_over_pi)) ** 2


class Expansion:
    """Clusters are known by the cells of the box that is solved for them."""

    def __init__(
        self, model: Model, max_sites: int, transformation: Transformation = "pcat"
    ) -> None:
        self.model, self.lattice, self.max_sites = model, model.lattice, max_sites
        self._transformation = transformation
        self.orders = list(orders(model.lattice, max_sites))
        self._boxes = boxes(model, max_sites)
        self.clusters: dict[Cells, Cluster] = {
            b.cluster.cells: b.cluster for b in self._boxes.values()
        }

    def weighted(self, order: int | None = None) -> dict[Cells, Weighted]:
        """The clusters with a net weight at an order, each with the boxes that it stands for."""
        found: dict[Cells, Weighted] = defaultdict(tuple)
        for cells, weight in net_weights(self.lattice, order or self.max_sites).items():
            found[self._boxes[cells].cluster.cells] += ((self._boxes[cells], weight),)
        return dict(found)

    def effective(self, cells: Cells, subspace: Subspace) -> EffectiveHamiltonian:
        real = self.clusters[cells].hamiltonian.is_real
        return block_diagonalise(subspace, self._transformation, real=real)

    def total(
        self, solved: Mapping[Cells, EffectiveHamiltonian], order: int | None = None
    ) -> Sum | None:
        """None if a cluster that the order needs is missing."""
        weighted = self.weighted(order)
        if not weighted.keys() <= solved.keys():
            return None
        return self.part({cells: solved[cells] for cells in weighted}, order)

    def part(self, solved: Mapping[Cells, EffectiveHamiltonian], order: int | None = None) -> Sum:
        """What these clusters add to an order, in which each must have a net weight."""
        weighted = self.weighted(order)
        parts = tuple((box, weight, solved[c]) for c in solved for box, weight in weighted[c])
        energy = math.fsum(weight * part.ground_energy for _, weight, part in parts)
        return Sum(energy / self.lattice.cell_sites, parts)

    def with_all_bonds(self, total: Sum, order: int) -> Sum:
        """A low order's sum, with the bonds that its clusters lack added in first order.

        A bond's entry is the largest change between orders, but says nothing of those to come.
        """
        if order >= self.bonded_sites:
            return total
        parts, energy = list(total.parts), total.energy
        for sign, weighted in ((-1, self.weighted(order)), (1, self.weighted())):
            for cells, placements in weighted.items():
                bare = first_order(self.clusters[cells].hamiltonian)
                for box, weight in placements:
                    parts.append((box, sign * weight, bare))
                    energy += sign * weight * bare.ground_energy / self.lattice.cell_sites
        return Sum(energy, tuple(parts))

    @cached_property
    def depths(self) -> Reals:
        """How deep into the lattice each order reaches; see `nlce.reduction.depth`."""
        weights = [self._cluster_weights(order) for order in self.orders]
        return depths(self.model, self.clusters, weights)

    def _cluster_weights(self, order: int) -> dict[Cells, int]:
        weighted = self.weighted(order).items()
        return {cells: sum(weight for _, weight in placements) for cells, placements in weighted}

    @cached_property
    def like_orders(self) -> list[int]:
        """The last three orders that complete a box of one shape, or none if there are not three.

        The most compact boxes have 1, 2, 4, 6, 9, 12, 16, … cells in a plane, and every second one
        has the same shape. A chain grows by two cells at a time, because its orders zigzag.
        """
        sides, compact = [1] * self.lattice.dimension, []
        while (sites := math.prod(sides) * self.lattice.cell_sites) <= self.max_sites:
            compact.append(sites)
            sides[sides.index(min(sides))] += 1
        alike = compact[:: -max(self.lattice.dimension, 2)][:3][::-1]
        return alike if len(alike) == 3 and alike[0] >= self.bonded_sites else []

    @cached_property
    def _largest(self) -> list[Hamiltonian]:
        return [self.clusters[cells].hamiltonian for cells in self.weighted()]

    @property
    def keeps_parity(self) -> bool:
        return all(hamiltonian.keeps_parity for hamiltonian in self._largest)

    @property
    def is_first_order(self) -> bool:
        """Whether the first order of perturbation theory is exact, as it is with Sz conserved."""
        return all(hamiltonian.conserves_sz for hamiltonian in self._largest)

    @property
    def is_complete(self) -> bool:
        """Whether larger clusters would add nothing, given that every bond has entered."""
        return self.is_first_order or bool(np.isinf(self.depths[-1]))

    @cached_property
    def bonded_sites(self) -> int:
        """The order at which every bond has entered."""
        return self._sites_for_bonds(repeats=1)

    @cached_property
    def least_sites(self) -> int:
        """The least order that can be judged. A bond that passes over a cell must fit in twice."""
        return self._sites_for_bonds(repeats=1 if self.is_first_order else 2)

    def _sites_for_bonds(self, repeats: int) -> int:
        sizes = [1]
        for _, bond, _ in self.model.bond_terms:
            *rest, longest = sorted(map(abs, bond.offset))
            longest *= repeats if longest > 1 else 1
            sizes.append(math.prod(length + 1 for length in (*rest, longest)))
        return max(sizes) * self.lattice.cell_sites

    def noise_gain(self, order: int) -> float:
        """By how much the sum multiplies an equal, independent error in each cluster's energy."""
        return math.hypot(*self._cluster_weights(order).values()) / self.lattice.cell_sites
