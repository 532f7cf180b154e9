"""Levels in the tangent space: the span of a ground-state circuit with one operator inserted."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.exact.sectors import Sector
from nlce.exact.spectrum import Spectrum, Torus, lowest_of
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.ring_starts import Start
from quantum.rings.circuits import bonds_of
from quantum.rings.preparation import NOTHING, Insertion, Preparation
from quantum.simulators.statevector import Cores, one_core


class Levels(NamedTuple):
    """Energies, their variances, and the states as full vectors."""

    energies: Reals
    variances: Reals
    states: list[Array]


def words_within(cluster: Cluster, support: int) -> list[Pauli]:
    """Every word that fits on `support` sites joined by bonds."""
    bonds = bonds_of(cluster.hamiltonian)
    patches = {frozenset([site]) for site in range(cluster.sites)}
    for _ in range(support - 1):
        patches |= {p | set(bond) for p in patches for bond in bonds if p & set(bond)}
    places = {
        sites
        for patch in patches
        for size in range(1, len(patch) + 1)
        for sites in itertools.combinations(sorted(patch), size)
    }
    return [
        Pauli("".join(letters), sites)
        for sites in sorted(places)
        for letters in itertools.product("XYZ", repeat=len(sites))
    ]


@dataclass(frozen=True)
class Tangent:
    """The part of one circuit's tangent space that has a given parity."""

    preparation: Preparation
    support: int
    every_layer: bool
    parity: int | None

    @cached_property
    def torus(self) -> Torus:
        return Torus(self.preparation.cluster)

    @cached_property
    def shifts(self) -> list[Permutation]:
        """All translations if the circuit commutes with them, and otherwise the identity."""
        found = [self.preparation.circuit.symmetries[0]]
        if set(self.torus.translations) <= set(self.preparation.circuit.symmetries):
            for old in found:
                new = {tuple(step[i] for i in old) for step in self.torus.translations}
                found += sorted(new - set(found))
        return found

    def insertions(self, *, reduced: bool) -> list[Insertion]:
        """`reduced` leaves out those that add nothing once projected on a sector."""
        words = [NOTHING.word, *words_within(self.preparation.cluster, self.support)]
        if self.parity is not None:
            same = self.torus.isotropic or self.parity == self.preparation.is_odd
            words = [word for word in words if word.keeps_parity == same]
        if reduced:
            words = [w for w in words if w == min(w.moved(shift) for shift in self.shifts)]
        if reduced and self.torus.isotropic:  # a quarter turn about Z exchanges X and Y
            words = [word for word in words if not word.letters.lstrip("Z").startswith("Y")]
        last = self.preparation.layers
        layers = range(last + 1) if self.every_layer else [last]
        return [Insertion(n, word) for n in layers for word in words if word.sites or n == last]

    def shifted_insertions(self) -> tuple[Permutation, ...]:
        """How each of the `shifts` permutes the full list of insertions."""
        insertions = self.insertions(reduced=False)
        number = {insertion: index for index, insertion in enumerate(insertions)}
        return tuple(
            tuple(number[old._replace(word=old.word.moved(shift))] for old in insertions)
            for shift in self.shifts
        )

    def _sectors(self) -> list[Sector]:
        found = self.torus.sectors(self.parity, by_momentum=len(self.shifts) > 1)
        return [sector for sector in found if sector.size]

    def _count(self, count: int) -> int:
        return count * len(self.torus.momenta) // len(self.shifts)

    def levels(self, angles: Reals, count: int, cores: Cores = one_core) -> Levels:
        """The lowest `count` levels per momentum, in an orthonormal basis of the span."""
        insertions, sectors = self.insertions(reduced=True), self._sectors()
        spans = [np.empty((len(insertions), sector.size), complex) for sector in sectors]
        done = 0
        for states in self.preparation.inserted(angles, insertions, cores):
            columns = np.ascontiguousarray(states.T).T
            for span, sector in zip(spans, sectors, strict=True):
                span[done : done + len(states)] = sector.project(columns)
            done += len(states)
        if len(sectors) > 1:
            return joined([self._solve(sector, spans.pop(0), 1e-7, count) for sector in sectors])
        # Imperfect levels of different momenta mix where they nearly meet. So the parts that
        # the low ones have at each momentum are taken apart, and solved again.
        low = np.array(self._solve(sectors[0], spans.pop(), 1e-7, 3 * self._count(count)).states)
        sectors = [sector for sector in self.torus.sectors(self.parity) if sector.size]
        return joined([self._solve(sector, sector.project(low), 0.1, count) for sector in sectors])

    def _solve(self, sector: Sector, span: Array, smallest: float, count: int) -> Levels:
        if not len(basis := orthonormal(span, [], smallest)):
            return joined([])
        images = (sector.matrix(self.preparation.hamiltonian) @ basis.T).T
        energies, vectors = np.linalg.eigh(inner(basis, images))
        energies, rows = lowest_of(energies, vectors.T, count)
        states = rows @ basis
        variances = np.linalg.norm(rows @ images - energies[:, None] * states, axis=1) ** 2
        return Levels(energies, variances, [sector.expand(state) for state in states])

    def measured_levels(
        self, angles: Reals, count: int, norm: Array, hamiltonian: Array
    ) -> Iterator[tuple[Levels, Reals]]:
        """Per sector, the levels of measured matrices and those of their resampled copies.

        The matrices are stacks, the measured one first. Directions in which the norm does not
        stand clear of its noise are cut, but never the trained state. The states, for labels only,
        are the simulated ones.
        """
        words = self.insertions(reduced=False)
        states = np.vstack(list(self.preparation.inserted(angles, words)))
        noise = (
            np.median(np.linalg.norm(norm[1:] - norm[0], 2, axis=(1, 2))) if len(norm) > 1 else 0
        )
        dual = np.linalg.pinv(states, rcond=1e-7)
        plain = [word == NOTHING.word for _, word in words]
        for sector in self._sectors():
            span = sector.project(states)
            ground = span[plain & (np.linalg.norm(span, axis=1) > 0.99)]
            rest = span - span @ ground.conj().T @ ground
            _, singular, right = np.linalg.svd(rest, full_matrices=False)
            basis = np.vstack([ground, right[singular**2 > max(8 * noise, 1e-10)]])
            if len(basis):
                full = np.array([sector.expand(vector) for vector in basis])
                mix = full @ dual
                pairs = zip(
                    mix.conj() @ hamiltonian @ mix.T, mix.conj() @ norm @ mix.T, strict=True
                )
                solved = [scipy.linalg.eigh(h, n) for h, n in pairs]
                energies = np.array([levels[: self._count(count)] for levels, _ in solved])
                rows = solved[0][1].T[: energies.shape[1]] @ basis
                rows /= np.linalg.norm(rows, axis=1)[:, None]
                images = (sector.matrix(self.preparation.hamiltonian) @ rows.T).T
                rest = images - (rows.conj() * images).sum(axis=1)[:, None] * rows
                variances = np.linalg.norm(rest, axis=1) ** 2
                yield Levels(energies[0], variances, [sector.expand(v) for v in rows]), energies[1:]


def joined(parts: Sequence[Levels]) -> Levels:
    return Levels(
        np.concatenate([np.zeros(0), *(part.energies for part in parts)]),
        np.concatenate([np.zeros(0), *(part.variances for part in parts)]),
        [state for part in parts for state in part.states],
    )


def has_cat_start(hamiltonian: Hamiltonian) -> bool:
    """Whether H is a ferromagnetic Ising model with parity, which the odd cat state suits."""
    terms = hamiltonian.terms
    return all(word.letters == "Z" or (word.letters == "XX" and c < 0) for word, c in terms)


def has_singlet_start(hamiltonian: Hamiltonian) -> bool:
    """Whether H is a Heisenberg antiferromagnet, whose ground state grows from singlets."""
    return hamiltonian.is_isotropic and all(coefficient > 0 for _, coefficient in hamiltonian.terms)


def usual_tangents(
    cluster: Cluster, layers: int, choice: str, support: int, *, every_layer: bool
) -> list[Tangent]:
    """One tangent space for each parity, around the circuit that suits it.

    `choice` is "even" for |0…0⟩, "odd" for the odd cat state, "both" for each parity from the start
    of that parity, or "auto". A Heisenberg model always starts from singlets.
    """
    if choice == "auto":
        is_ising_ring = cluster.model.lattice.name == "chain" and has_cat_start(cluster.hamiltonian)
        choice = "both" if is_ising_ring and every_layer else "even"
    tangents = []
    for parity in Torus(cluster).parities:
        start: Start = "odd-cat" if choice == "odd" or (choice == "both" and parity) else "even"
        start = "singlets" if cluster.hamiltonian.is_isotropic else start
        tangents.append(Tangent(Preparation(cluster, start, layers), support, every_layer, parity))
    return tangents


def measured_spectrum(
    parts: Sequence[tuple[Tangent, Reals, Mapping[str, Array]]], count: int
) -> tuple[Spectrum, Reals, Reals]:
    """The levels of measured tangent spaces, their variances, and their statistical errors.

    Each part is a tangent space, its circuit's angles, and its stacks of "hamiltonian" and of
    "norm" less 1. The last two results are indexed by the spectrum's `source`.
    """
    found, spreads = [], []
    for tangent, angles, matrices in parts:
        norm = matrices["norm"] + np.eye(matrices["norm"].shape[1])
        for levels, copies in tangent.measured_levels(angles, count, norm, matrices["hamiltonian"]):
            found.append(levels)
            spreads.append(copies.std(axis=0, ddof=1))
    levels = joined(found)
    spectrum = parts[0][0].torus.labelled(levels.energies, levels.states)
    return spectrum, levels.variances, np.concatenate(spreads)
