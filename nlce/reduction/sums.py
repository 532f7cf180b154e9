"""The linked-cluster sum of one model: from each cluster's H_eff to the energy and the bands.

H_eff is the effective Hamiltonian of one particle; see `nlce.reduction.effective`. With w the net
weight of a cluster C, and r the positions of its particles,

    energy per cell = ΣC w·E0(C),    ω(k) = ΣC w·Σij exp(-ik·ri)·H_eff(C)[i, j]·exp(ik·rj).

With several flavours in the cell, the second sum is a matrix whose eigenvalues are the bands.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embedding
from nlce.models.model import Model
from nlce.reduction.effective import EffectiveHamiltonian
from nlce.reduction.embedding import Hopping, Slots, band_amplitudes, embed, intensities
from nlce.reduction.images import Symmetry, averaged

# Degenerate bands are parted by this much of the largest amplitude for each unit of Sz.
_SPLITTING = 1e-9


def completed(cluster: Cluster, solved: EffectiveHamiltonian) -> EffectiveHamiltonian:
    """A cluster's H_eff with all that its solver was spared, as the sums need it.

    That is the constant of the energy, the flavours that a symmetry implies, and the uniform field,
    which shifts a particle by 2·zeeman·Sz. Amplitudes become [particle, site, probed operator].
    """
    model, reference = cluster.model, cluster.model.reference
    matrix, amplitudes = reference.all_flavours(solved.matrix, solved.amplitudes)
    if reference.zeeman and matrix.size:
        leaders = cluster.sublattices.tolist()
        sz = [
            flavour.sz
            for site in leaders
            for flavour in reference.flavours
            if flavour.sublattices[0] == site
        ]
        matrix = matrix + 2 * reference.zeeman * np.diag(np.array(sz))
    if amplitudes is not None:
        has_letters = amplitudes.ndim == 3
        amplitudes = amplitudes @ np.array(model.probes).T if has_letters else amplitudes[..., None]
    energy = solved.ground_energy + cluster.constant
    return replace(solved, ground_energy=energy, matrix=matrix, amplitudes=amplitudes)


@dataclass(frozen=True)
class Sum:
    """One order of the expansion: every embedding, with the effective Hamiltonian of its cluster.

    It is averaged over the `symmetries`, if any are given. If only ground states were solved, it
    has an energy and moments, and nothing else.
    """

    flavours: Slots
    terms: tuple[tuple[Embedding, EffectiveHamiltonian], ...]
    symmetries: list[Symmetry]

    @property
    def model(self) -> Model:
        return self.flavours.model

    @cached_property
    def energy(self) -> float:
        """The ground energy per site, Σ weight·E0 over the sites of one magnetic cell."""
        per_cell = math.fsum(where.weight * solved.ground_energy for where, solved in self.terms)
        return per_cell / self.model.magnetic_sites

    @property
    def has_moments(self) -> bool:
        """Whether every cluster's record holds the moments of its ground state."""
        return all(solved.moments is not None for _, solved in self.terms)

    @cached_property
    def moments(self) -> Reals:
        """The local moments ⟨S⟩ = Σ weight·⟨σ⟩/2, as [sublattice, axis] in the user's frame."""
        total = np.zeros((self.model.magnetic_sites, 3))
        for where, solved in self.terms:
            assert solved.moments is not None
            pairs = where.placements.pairs
            own = pairs.first == pairs.second
            means = solved.moments[pairs.first[own]] / 2
            np.add.at(total, pairs.starts[own], pairs.weights[own, None] * means)
        if self.symmetries:
            total = np.mean([total[each.sites.numbers] for each in self.symmetries], axis=0)
        result: Reals = total @ np.array(self.model.axes)
        return result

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
        return self._between_flavours((where, solved.matrix) for where, solved in self.terms)

    def _between_flavours(self, terms: Iterable[tuple[Embedding, Array]]) -> Hopping:
        return averaged(embed(self.flavours, self.flavours, terms), self.symmetries)

    def omega(self, k_over_pi: Reals) -> Reals:
        """The dispersion ω[k, band]."""
        return self.hopping.bands(k_over_pi)

    @cached_property
    def gap_momentum(self) -> Reals:
        """Where ω is least, as [1, axis]: on the fixed grid, and then on finer ones around it."""
        k = self.model.lattice.zone_grid()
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
        return self._between_flavours(squares)

    def omega_squared(self, k_over_pi: Reals) -> Reals:
        """A second estimate of ω², from H_eff², which is cluster-additive too."""
        return self._squared.bands(k_over_pi)

    @cached_property
    def transitions(self) -> Hopping:
        """The amplitudes ⟨particle i|Oj|ground state⟩ of each probed operator O, embedded."""
        known = [
            (where, amplitudes)
            for where, solved in self.terms
            if (amplitudes := solved.amplitudes) is not None
        ]
        summed = embed(self.flavours, Slots.of_sites(self.model), known)
        return averaged(summed, self.symmetries)

    def band_vectors(self, k_over_pi: Reals) -> Array:
        """The eigenvectors of H_eff(k), as [k, flavour, band]. Each has a definite Sz, if any."""
        sz = np.diag([flavour.sz or 0.0 for flavour in self.model.reference.flavours])
        splitting = _SPLITTING * np.abs(self.hopping.amplitudes).max() * sz
        result: Array = np.linalg.eigh(self.hopping.bloch(k_over_pi) - splitting)[1]
        return result

    def quantum_numbers(self, k_over_pi: Reals) -> tuple[Reals, Reals]:
        """Each band's Sz and total spin, as [k, band], and NaN where they are not conserved."""
        numbers = np.array([flavour[1:] for flavour in self.model.reference.flavours], float)
        heaviest = np.abs(self.band_vectors(k_over_pi)).argmax(axis=1)
        return numbers[heaviest, 0], numbers[heaviest, 1]

    def spectral_weight(self, k_over_pi: Reals, factors: Array | None = None) -> Reals:
        """Σ |⟨k, band|O(k)|ground state⟩|² per site over the probed operators O, as [k, band].

        Any `factors` choose other operators, as in `band_amplitudes`.
        """
        return intensities(
            band_amplitudes(self.band_vectors(k_over_pi), self.transitions, k_over_pi, factors)
        )
