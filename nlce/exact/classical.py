"""Product states of a model, in which each spin is a unit vector (⟨X⟩, ⟨Y⟩, ⟨Z⟩).

They are the mean-field picture, against which `nlce.reduction.stability` checks the reference.
"""

import itertools
import math

import numpy as np
import scipy.sparse

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster, supercell
from nlce.models.model import Model

# The steps of one descent, and the random states from which each period is tried.
_STEPS = 300
_RANDOM_STARTS = 6


class _Pattern:
    """The energy of classical spins that repeat after `period` cells along each translation.

    With s the components of all spins in one column, the energy is fields·s + s·bonds·s/2.
    """

    def __init__(self, model: Model, period: int) -> None:
        repeat = supercell(model, (period,) * model.lattice.dimension)
        self.sites = repeat.sites
        self._fields = np.zeros((3 * repeat.sites, 1))
        bonds = scipy.sparse.dok_array((3 * repeat.sites,) * 2)
        for cell in itertools.product(*map(range, repeat.extent)):
            for letter, index, coefficient in model.site_terms:
                self._fields[3 * repeat.site_at(cell, index) + "XYZ".index(letter)] += coefficient
            for letters, bond, coefficient in model.bond_terms:
                other = tuple(np.add(cell, bond.offset))
                start = 3 * repeat.site_at(cell, bond.start) + "XYZ".index(letters[0])
                end = 3 * repeat.site_at(other, bond.end) + "XYZ".index(letters[1])
                bonds[start, end] += coefficient
        self._bonds = (bonds + bonds.T).tocsr()

    def relaxed(self, spins: Reals) -> Reals:
        """Move each start in spins[site, component, start] downhill, towards a local minimum.

        This is projected gradient descent: a step against the slope fields + bonds·s, after which
        each spin is scaled back to length 1. The step is the inverse of a bound on the curvature.
        """
        step = 1 / (np.abs(self._fields).max() + 2 * abs(self._bonds).sum(axis=1).max())
        for _ in range(_STEPS):
            slope = self._fields + self._bonds @ spins.reshape(3 * self.sites, -1)
            spins = spins - step * slope.reshape(spins.shape)
            spins /= np.linalg.norm(spins, axis=1, keepdims=True)
        return spins

    def energies_per_site(self, spins: Reals) -> Reals:
        """The energy per site of each start in spins[site, component, start]."""
        columns = spins.reshape(3 * self.sites, -1)
        result: Reals = ((self._fields + self._bonds @ columns / 2) * columns).sum(axis=0)
        return result / self.sites


def relaxed_reference(cluster: Cluster) -> Array:
    """The state vector of the reference, once each spin has turned along the mean field on it.

    A spin with polar angle θ and azimuth φ is cos(θ/2)·|0⟩ + exp(iφ)·sin(θ/2)·|1⟩. The product over
    the cluster has 2^N amplitudes.
    """
    cell = _Pattern(cluster.model, 1)
    spins = cell.relaxed(cluster.model.reference.spins()[..., None])[..., 0]
    state = np.ones(1, complex)
    for x, y, z in (spins[place.site] for place in cluster.places):
        half_polar = math.acos(np.clip(z, -1, 1)) / 2
        state = np.kron(
            [math.cos(half_polar), math.sin(half_polar) * np.exp(1j * math.atan2(y, x))], state
        )
    return state


def lowest_product_energy(model: Model) -> float:
    """The least energy per site that was found among product states of a period up to four cells.

    By the variational principle, the infinite lattice's ground state lies no higher.
    """
    rng, lowest = np.random.default_rng(0), np.inf
    for period in (1, 2, 3, 4):
        pattern = _Pattern(model, period)
        spins = pattern.relaxed(rng.normal(size=(pattern.sites, 3, _RANDOM_STARTS)))
        lowest = min(lowest, pattern.energies_per_site(spins).min())
    return float(lowest)
