"""The low spectrum of a periodic cluster, with the quantum numbers of each level."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Cluster, addresses
from nlce.exact.sectors import Orbits, Sector
from nlce.exact.spin import conserves_spin, definite_spins
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Pauli, bit_signs

_DEGENERATE = 1e-8


def lowest_levels(matrix: scipy.sparse.csr_array, count: int) -> tuple[Reals, Array]:
    """The lowest `count` levels and their degenerate partners; eigenvectors are rows."""
    size = matrix.shape[0]
    if size <= max(400, 4 * count):
        energies, vectors = np.linalg.eigh(matrix.toarray())
        return lowest_of(energies, vectors.T, count)
    rng, shift = np.random.default_rng(0), 2 * abs(matrix).sum(axis=1).max()
    found, top = np.zeros((0, size), matrix.dtype), np.inf

    def deflated(vector: Array) -> Array:
        result: Array = matrix @ vector + shift * ((found @ vector.conj()).conj() @ found)
        return result

    operator = scipy.sparse.linalg.LinearOperator(matrix.shape, deflated, dtype=matrix.dtype)
    while True:  # Lanczos may miss degenerate partners, so look again among the remaining states
        wanted = 3 if len(found) else count + 2
        new, columns = scipy.sparse.linalg.eigsh(
            operator, wanted, which="SA", v0=rng.normal(size=size)
        )
        found = np.vstack(
            [found, orthonormal(columns.T.copy(), [found] if len(found) else [], 1e-6)]
        )
        energies, vectors = np.linalg.eigh(inner(found, (matrix @ found.T).T))
        if new.min() > top + _DEGENERATE * shift:
            return lowest_of(energies, vectors.T @ found, count)
        top = energies[min(count, len(energies)) - 1]


def lowest_of(energies: Reals, vectors: Array, count: int) -> tuple[Reals, Array]:
    """The first `count` of ascending levels, without splitting a degenerate one."""
    if len(energies) <= count:
        return energies, vectors
    keep = energies <= energies[count - 1] + _DEGENERATE * np.abs(energies).max()
    return energies[keep], vectors[keep]


@dataclass(frozen=True)
class Spectrum:
    """Ascending levels. Parity is 0 and spin NaN where they are not conserved.

    `weight` is the pole strength |⟨level|O(k)|ground state⟩|² of the structure factor, and
    `source` the index of the state that was given for the level.
    """

    energies: Reals
    k_over_pi: Reals
    parity: Integers
    spin: Reals
    weight: Reals
    source: Integers


class Torus:
    """A periodic cluster's sectors.

    An isotropic model with an even number of sites is treated at Sz = 0, where each multiplet has
    one member.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self._hamiltonian = cluster, cluster.hamiltonian
        self._axes = [axis for axis, length in enumerate(cluster.extent) if length > 1]
        self.isotropic = self._hamiltonian.is_isotropic and cluster.sites % 2 == 0
        self.parities: tuple[int | None, ...] = (None,)
        if self._hamiltonian.keeps_parity:
            self.parities = (cluster.sites // 2 % 2,) if self.isotropic else (0, 1)

    @cached_property
    def translations(self) -> list[Permutation]:
        cells, indices = addresses(self.cluster.places)
        return [
            tuple(
                int(self.cluster.site_at(tuple(c), i)) for c, i in zip(moved, indices, strict=True)
            )
            for axis in self._axes
            for moved in [cells + np.eye(len(self.cluster.extent), dtype=int)[axis]]
        ]

    @cached_property
    def _orbits(self) -> Orbits:
        return Orbits(self.cluster.sites, self.translations)

    @cached_property
    def momenta(self) -> Reals:
        """k·a/π of each sector, in (-1, 1]."""
        labels = np.array(list(self._orbits.labels()))
        lengths = np.array(self.cluster.extent)[self._axes]
        result = np.zeros((len(labels), len(self.cluster.extent)))
        result[:, self._axes] = (lengths - (lengths + 2 * labels) % (2 * lengths)) / lengths
        return result

    def sectors(self, parity: int | None, *, by_momentum: bool = True) -> Iterable[Sector]:
        orbits = self._orbits if by_momentum else Orbits(self.cluster.sites, [])
        flips = self.cluster.sites // 2 if self.isotropic else None
        return (orbits.sector(label, parity, flips) for label in orbits.labels())

    def exact(self, count: int) -> Spectrum:
        """The lowest `count` levels of every sector."""
        energies, states = [], []
        for sector in (s for parity in self.parities for s in self.sectors(parity) if s.size):
            levels, vectors = lowest_levels(sector.matrix(self._hamiltonian), count)
            energies.append(levels)
            states += [sector.expand(vector) for vector in vectors]
        return self.labelled(np.concatenate(energies), states)

    def labelled(self, energies: Reals, vectors: list[Array]) -> Spectrum:
        """Measure the quantum numbers of approximate eigenstates, and repeat spin multiplets."""
        order = np.argsort(energies, kind="stable")
        energies, states = energies[order], np.array([vectors[n] for n in order], dtype=complex)
        spin = np.full(len(order), np.nan)
        if conserves_spin(self._hamiltonian):
            edges = np.flatnonzero(np.diff(energies) > _DEGENERATE * np.abs(energies).max()) + 1
            for partners in np.split(np.arange(len(energies)), edges):
                spin[partners], states[partners] = definite_spins(states[partners])
        signs = bit_signs(np.arange(states.shape[1]), states.shape[1] - 1)
        parity = np.array([np.sign(np.vdot(s, signs * s).real) for s in states], dtype=int)
        parity *= self._hamiltonian.keeps_parity
        sector = self._sector_numbers(states, parity + 10 * np.nan_to_num(spin))
        weight = self._pole_strengths(states)
        copies = (2 * spin + 1).astype(int) if self.isotropic else np.ones(len(order), int)
        level = np.repeat(np.arange(len(order)), copies)
        # Each step in Sz flips one spin; only the member with Sz = 0 has a pole.
        sz = np.concatenate([np.arange(n) - n // 2 for n in copies])
        return Spectrum(
            energies[level],
            self.momenta[sector[level]],
            parity[level] * (1 - 2 * (sz % 2)),
            spin[level],
            weight[level] * (sz == 0),
            order[level],
        )

    def _sector_numbers(self, states: Array, kinds: Array) -> Integers:
        """Each state's momentum. A pair of standing waves gets k and -k, one each."""
        sectors = (self._orbits.sector(label, None) for label in self._orbits.labels())
        columns = np.ascontiguousarray(states.T).T
        weights = np.array([np.linalg.norm(s.project(columns), axis=1) ** 2 for s in sectors]).T
        owed = {kind: np.zeros(weights.shape[1]) for kind in kinds}
        numbers = np.empty(len(states), int)
        for n, (shares, kind) in enumerate(zip(weights, kinds, strict=True)):
            owed[kind] += shares
            present = shares > 0.1 * shares.max()
            numbers[n] = np.argmax(np.where(present, owed[kind].round(6), -np.inf))
            owed[kind][numbers[n]] -= 1
        return numbers

    def _pole_strengths(self, states: Array) -> Reals:
        lattice, sites = self.cluster.model.lattice, self.cluster.sites
        letter = "Z" if self.isotropic else "X"
        kicks = np.array([Pauli(letter, (site,)).apply(states[0]) for site in range(sites)])
        cells, indices = addresses(self.cluster.places)
        waves = np.exp(1j * np.pi * (cells + lattice.fractional_basis[indices]) @ self.momenta.T)
        result: Reals = np.linalg.norm(inner(states, kicks) @ waves, axis=1) ** 2 / sites
        return result
