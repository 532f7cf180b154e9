"""How far into the infinite lattice each order of an expansion reaches.

In perturbation theory an excitation moves by a walk along the bonds, and each step costs a factor
of about coupling/field. An order holds a walk if one of its clusters does. The weight of the walks
that it misses needs no solver, and falls in step with the truncation error: it stays put while the
clusters are too short for one more long bond, and drops when a compact one is completed.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.geometry.lattice import Bond
from nlce.models.model import Model

# A smaller part of all walks cannot be told from rounding.
_RESOLUTION = 1e-11
# A term that flips no spin moves no particle, and only shifts the levels of those that others make.
# It counts as a step by this share of its strength.
_DIAGONAL_SHARE = 0.2


def reaches(model: Model, weights: Sequence[Mapping[Cluster, int]]) -> Reals:
    """For each order, minus the logarithm of the part of all walks that it misses.

    `weights` holds the clusters' net weights at each order. With A the matrix of bond strengths,
    the walks of two steps or more add up to 1ᵀ·(λA)²/(1 - λA)·1, and that sum is expanded in
    clusters like any energy. The reach is infinite where no walk is missed.
    """
    strengths = _bond_strengths(model)
    # One cell whose bonds all return into it has the walks of the infinite lattice.
    cell_links = [((bond.start, bond.end), strength) for bond, strength in strengths.items()]
    infinite = _spectrum(model.lattice.cell_sites, cell_links)
    largest = infinite[0][-1]  # of A's eigenvalues
    if largest == 0:
        return np.full(len(weights), np.inf)
    spectra = {
        cluster: _spectrum(
            cluster.sites,
            [
                (pair, strength)
                for bond, strength in strengths.items()
                for pair in cluster.pairs(bond)
            ],
        )
        for cluster in {cluster for of_order in weights for cluster in of_order}
    }
    # On an Ising chain this ratio is J/2h, and walks then thin out by it from site to site.
    ratio = float(np.clip(largest / 2, 0.05, 0.8))
    while True:
        # This is λ. It stays below 1/largest, so the sum over walks converges.
        step_weight = 2 * ratio / (1 + ratio**2) / largest
        held = {cluster: _walks(*spectrum, step_weight) for cluster, spectrum in spectra.items()}
        sums = [
            sum(weight * held[cluster] for cluster, weight in of_order.items())
            for of_order in weights
        ]
        missed = 1 - np.array(sums) / len(model.magnetic_cell) / _walks(*infinite, step_weight)
        if missed[-1] > _RESOLUTION or ratio > 0.95:
            break
        ratio = ratio**0.7  # large clusters hold nearly all walks, so favour longer ones
    with np.errstate(divide="ignore"):
        result: Reals = -np.log(missed * (missed > _RESOLUTION))
    return result


def _bond_strengths(model: Model) -> dict[Bond, float]:
    """The strength of each link between two units, which their first sites stand for.

    It is the link's terms added in squares, over the geometric mean of the units' level spacings.
    A term counts by the larger variance of its two letters, which says how well it makes particles.
    """
    reference = model.reference
    leaders = {site: group[0] for group in reference.groups for site in group}
    spacings, variances = reference.level_spacings, reference.fluctuations
    squares: dict[Bond, float] = defaultdict(float)
    for bond, matrix in model.bond_matrices().items():
        link = Bond(leaders[bond.start], leaders[bond.end], bond.offset)
        if link != link.reverse:
            shares = np.maximum.outer(variances[bond.start], variances[bond.end])
            square = np.sum((matrix * np.maximum(shares, _DIAGONAL_SHARE)) ** 2)
            squares[min(link, link.reverse)] += square / (spacings[bond.start] * spacings[bond.end])
    return {bond: math.sqrt(square) for bond, square in squares.items()}


def _spectrum(sites: int, links: list[tuple[tuple[int, int], float]]) -> tuple[Reals, Reals]:
    """A's eigenvalues, from its elements, and the weight of the vector 1 in each eigenvector."""
    matrix = np.zeros((sites, sites))
    for pair, strength in links:
        matrix[pair] += strength
    values, vectors = np.linalg.eigh(matrix + matrix.T)
    return values, vectors.sum(axis=0) ** 2


def _walks(values: Reals, weights: Reals, step: float) -> float:
    """The sum 1ᵀ·(λA)²/(1 - λA)·1 over walks, from A's `_spectrum` and with λ = `step`."""
    return float(weights @ ((step * values) ** 2 / (1 - step * values)))
