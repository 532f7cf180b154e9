"""The error that imperfect circuits leave in an expansion, from their refined subspaces."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlce.clusters.cluster import Cluster
from nlce.reduction.effective import EffectiveHamiltonian
from nlce.reduction.embedding import band_amplitudes, intensities
from nlce.reduction.expansion import Expansion
from nlce.reduction.sums import Sum
from nlce.subspace import Solution


class SolverErrors(NamedTuple):
    """Errors in the energy per site, in ω and in the spectral weight, each at its worst k.

    That of the weight is NaN if a refined subspace has no transition amplitudes.
    """

    energy: float
    omega: float
    weight: float


def solver_errors(
    expansion: Expansion, solutions: Mapping[Cluster, Solution]
) -> tuple[SolverErrors, dict[Cluster, SolverErrors]]:
    """The errors of the last order, and each cluster's part in them.

    They follow from the change that the refined subspaces make. A tenth of each cluster's part is
    added, because errors that cancel between clusters are known no better than that.
    """
    if all(solutions[cluster].is_exact for cluster in expansion.last_embeddings):
        return SolverErrors(0.0, 0.0, 0.0), {}
    solved = {
        cluster: expansion.effective(cluster, solutions[cluster].subspace)
        for cluster in expansion.last_embeddings
    }
    changes = {
        cluster: _difference(solved[cluster], expansion.effective(cluster, refined))
        for cluster in solved
        if not solutions[cluster].is_exact and (refined := solutions[cluster].refined)
    }
    if not changes:
        return SolverErrors(0.0, 0.0, 0.0), {}
    grid, total = expansion.lattice.zone_grid(), expansion.part(solved)
    if total.has_band:
        bands = total.band_vectors(grid)
        amplitudes = band_amplitudes(bands, total.transitions, grid)

    def size(change: Sum) -> SolverErrors:
        """The most that a change in the clusters' matrices moves each quantity on the grid."""
        if not change.has_band:
            return SolverErrors(abs(change.energy), 0.0, 0.0)
        weight = np.nan
        if change.has_weights:
            refined = amplitudes - band_amplitudes(bands, change.transitions, grid)
            weight = np.abs(intensities(amplitudes) - intensities(refined)).max()
        return SolverErrors(abs(change.energy), np.abs(change.omega(grid)).max(), weight)

    parts = {
        cluster: size(expansion.part({cluster: change})) for cluster, change in changes.items()
    }
    errors = np.array(size(expansion.part(changes))) + np.sum(list(parts.values()), axis=0) / 10
    return SolverErrors(*errors.tolist()), parts


def _difference(one: EffectiveHamiltonian, other: EffectiveHamiltonian) -> EffectiveHamiltonian:
    """One effective Hamiltonian less another, which can be embedded since the sum is linear."""
    amplitudes = None
    if one.amplitudes is not None and other.amplitudes is not None:
        amplitudes = one.amplitudes - other.amplitudes
    return EffectiveHamiltonian(
        one.ground_energy - other.ground_energy, one.matrix - other.matrix, 1.0, amplitudes
    )
