"""The linked-cluster sum of one model, at every order."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.boxes import Box, boxes, net_weights, orders
from nlce.geometry.cluster import Cells, Cluster
from nlce.model import Model
from nlce.reduction.effective import EffectiveHamiltonian, Transformation, block_diagonalise
from nlce.reduction.embedding import Hopping, embed, spectral_weight
from nlce.subspace import Solution, Subspace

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
    def gap(self) -> float:
        """The least ω: on the fixed grid, and then on finer and finer ones around it."""
        k = self.hopping.lattice.zone_grid()
        step = k[1, -1]
        around = np.array(list(itertools.product(range(-4, 5), repeat=k.shape[1])))
        for _ in range(6):
            step /= 4
            k = k[self.omega(k)[:, 0].argmin()] + step * around
        return float(self.omega(k).min())

    def omega_squared(self, k_over_pi: Reals) -> Reals:
        """From H_eff², which is cluster-additive too and converges in its own way."""
        return self._embedded(2).bands(k_over_pi)

    def spectral_weight(self, k_over_pi: Reals) -> Reals:
        parts = [
            (box, w, own.amplitudes) for box, w, own in self.parts if own.amplitudes is not None
        ]
        return spectral_weight(self.hopping, embed(self.hopping.lattice, parts), k_over_pi)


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
        return self._sum({cells: (own, solved[cells]) for cells, own in weighted.items()})

    def _sum(self, terms: Mapping[Cells, tuple[Weighted, EffectiveHamiltonian]]) -> Sum:
        parts = tuple((box, w, own) for weighted, own in terms.values() for box, w in weighted)
        energy = math.fsum(w * own.ground_energy for _, w, own in parts)
        return Sum(energy / self.lattice.cell_sites, parts)

    def solver_errors(
        self, solutions: Mapping[Cells, Solution]
    ) -> tuple[Reals, dict[Cells, Reals]]:
        """The errors in the energy per site and in omega: in all, and from each cluster.

        They are the changes that the refined subspaces make, with omega's at its worst k. A tenth
        of each cluster's own is added, because errors that cancel are known no better.
        """
        grid, changes = self.lattice.zone_grid(), {}
        for cells, weighted in self.weighted().items():
            solution = solutions[cells]
            if solution.is_exact or solution.refined is None:
                continue
            own, better = (self.effective(cells, s) for s in (solution.subspace, solution.refined))
            change = EffectiveHamiltonian(
                own.ground_energy - better.ground_energy, own.matrix - better.matrix, 1
            )
            changes[cells] = weighted, change

        def size(total: Sum) -> Reals:
            return np.abs([total.energy, np.abs(total.omega(grid)).max() if total.excited else 0.0])

        each = {cells: size(self._sum({cells: change})) for cells, change in changes.items()}
        return (size(self._sum(changes)) + sum(each.values()) / 10 if each else np.zeros(2)), each

    @cached_property
    def milestones(self) -> list[int]:
        """The orders that complete a most compact box: 1, 2, 4, 6, 9, 12, 16, … in a plane.

        The orders in between only add thin boxes, and change little.
        """
        sides, found = [1] * self.lattice.dimension, []
        while (sites := math.prod(sides) * self.lattice.cell_sites) <= self.max_sites:
            found.append(sites)
            sides[sides.index(min(sides))] += 1
        return found

    @cached_property
    def least_sites(self) -> int:
        """The order at which every bond has entered; a long one, twice in a row."""
        sizes = [1]
        for _, bond, _ in self.model.bond_terms:
            *rest, longest = sorted(map(abs, bond.offset))
            sizes.append(math.prod(n + 1 for n in (*rest, longest * (1 + (longest > 1)))))
        return max(sizes) * self.lattice.cell_sites

    def noise_gain(self, order: int) -> float:
        """By how much the sum multiplies an equal, independent error in each cluster's energy."""
        weights = (sum(w for _, w in own) for own in self.weighted(order).values())
        return math.hypot(*weights) / self.lattice.cell_sites
