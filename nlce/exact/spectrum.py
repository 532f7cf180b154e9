"""The low spectrum of a periodic cluster, with the quantum numbers of each level."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Cluster, addresses
from nlce.exact.sectors import Orbits, Sector
from nlce.exact.spin import conserves_spin, definite_spins
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Pauli, bit_signs

# Levels are degenerate if they differ by less than this part of the spectrum's scale.
_DEGENERATE = 1e-8


def lowest_levels(matrix: scipy.sparse.csr_array, count: int) -> tuple[Reals, Array]:
    """The lowest `count` levels and their degenerate partners; eigenvectors are rows.

    A small matrix is diagonalised whole. For a large one the Lanczos method is repeated, with the
    states found so far shifted above the spectrum (deflation), until it finds nothing more that is
    low enough.
    """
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
        new_energies, columns = scipy.sparse.linalg.eigsh(
            operator, wanted, which="SA", v0=rng.normal(size=size)
        )
        found = np.vstack(
            [found, orthonormal(columns.T.copy(), [found] if len(found) else [], 1e-6)]
        )
        energies, vectors = np.linalg.eigh(inner(found, (matrix @ found.T).T))
        if new_energies.min() > top + _DEGENERATE * shift:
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
    """The ascending levels of a periodic cluster, with one entry in each array for each level.

    `k_over_pi` is [level, translation]. `parity` is ±1, and `spin` is the total spin S; they are 0
    and NaN where H does not conserve them. `weight` is the pole strength |⟨level|O(k)|ground
    state⟩|² of the structure factor. `source` is the index of the level's state among those given
    to `Torus.labelled`.
    """

    energies: Reals
    k_over_pi: Reals
    parity: Integers
    spin: Reals
    weight: Reals
    source: Integers


class Torus:
    """Solves a ring or torus by momentum and parity, and labels states with their quantum numbers.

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
        """The shifts by one cell, as permutations of the sites: one for each axis that wraps."""
        cells, indices = addresses(self.cluster.places)
        steps = np.eye(len(self.cluster.extent), dtype=int)
        shifts = []
        for axis in self._axes:
            moved = zip(cells + steps[axis], indices, strict=True)
            shifts.append(
                tuple(int(self.cluster.site_at(tuple(cell), site)) for cell, site in moved)
            )
        return shifts

    @cached_property
    def _orbits(self) -> Orbits:
        return Orbits(self.cluster.sites, self.translations)

    @cached_property
    def momenta(self) -> Reals:
        """The momentum k·a/π of each sector, as [sector, translation].

        On L cells, the label m has k·a = -2π·m/L, which is folded into (-π, π].
        """
        labels = np.array(list(self._orbits.labels()))
        lengths = np.array(self.cluster.extent)[self._axes]
        result = np.zeros((len(labels), len(self.cluster.extent)))
        result[:, self._axes] = (lengths - (lengths + 2 * labels) % (2 * lengths)) / lengths
        return result

    def sectors(self, parity: int | None, *, by_momentum: bool = True) -> Iterable[Sector]:
        """The sectors of one parity: one for each of `momenta`, or a single one for them all."""
        orbits = self._orbits if by_momentum else Orbits(self.cluster.sites, [])
        flips = self.cluster.sites // 2 if self.isotropic else None
        return (orbits.sector(label, parity, flips) for label in orbits.labels())

    def exact(self, count: int) -> Spectrum:
        """The lowest `count` levels of every sector."""
        energies, states = [], []
        for sector in (
            part for parity in self.parities for part in self.sectors(parity) if part.size
        ):
            levels, vectors = lowest_levels(sector.matrix(self._hamiltonian), count)
            energies.append(levels)
            states += [sector.expand(vector) for vector in vectors]
        return self.labelled(np.concatenate(energies), states)

    def labelled(self, energies: Reals, vectors: list[Array]) -> Spectrum:
        """Measure the quantum numbers of approximate eigenstates, and repeat spin multiplets.

        Each of the `vectors` has 2^N amplitudes, and the lowest counts as the ground state. An
        isotropic model is solved at Sz = 0 only, so a level of spin S is listed 2S + 1 times.
        """
        order = np.argsort(energies, kind="stable")
        energies, states = energies[order], np.array([vectors[n] for n in order], dtype=complex)
        spin = np.full(len(order), np.nan)
        if conserves_spin(self._hamiltonian):
            edges = np.flatnonzero(np.diff(energies) > _DEGENERATE * np.abs(energies).max()) + 1
            for partners in np.split(np.arange(len(energies)), edges):
                spin[partners], states[partners] = definite_spins(states[partners])
        signs = bit_signs(np.arange(states.shape[1]), states.shape[1] - 1)
        parity = np.array(
            [np.sign(np.vdot(state, signs * state).real) for state in states], dtype=int
        )
        parity *= self._hamiltonian.keeps_parity
        kinds = parity + 10 * np.nan_to_num(spin)  # one number for each pair of parity and spin
        sector = self._sector_numbers(states, kinds)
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
        """Give each state a momentum, as an index into `momenta`.

        Degenerate states may be standing waves, with half their weight at k and half at -k. Such a
        pair must get each momentum once. So the weights of states of one kind are added up as they
        come, each state takes the momentum that is owed most, and that debt falls by one.
        """
        sectors = (self._orbits.sector(label, None) for label in self._orbits.labels())
        weights = np.array(
            [np.linalg.norm(sector.project(states), axis=1) ** 2 for sector in sectors]
        ).T
        owed = {kind: np.zeros(weights.shape[1]) for kind in kinds}
        numbers = np.empty(len(states), int)
        for state, (shares, kind) in enumerate(zip(weights, kinds, strict=True)):
            owed[kind] += shares
            present = shares > 0.1 * shares.max()
            numbers[state] = np.argmax(np.where(present, owed[kind].round(6), -np.inf))
            owed[kind][numbers[state]] -= 1
        return numbers

    def _pole_strengths(self, states: Array) -> Reals:
        """Each state's intensity in the dynamical structure factor, with states[0] as ground state.

        It is Σk |⟨state|Σj exp(ik·rj)·Oj|ground state⟩|²/N, to which only the state's momentum
        contributes. O is X, or Z for an isotropic model, whose states must stay at Sz = 0.
        """
        lattice, sites = self.cluster.model.lattice, self.cluster.sites
        letter = "Z" if self.isotropic else "X"
        probed = np.array([Pauli(letter, (site,)).apply(states[0]) for site in range(sites)])
        cells, indices = addresses(self.cluster.places)
        waves = np.exp(1j * np.pi * (cells + lattice.fractional_basis[indices]) @ self.momenta.T)
        result: Reals = np.linalg.norm(inner(states, probed) @ waves, axis=1) ** 2 / sites
        return result
