"""Levels in the tangent space: the span of a ground-state circuit with one operator inserted.

Diagonalising H in the span of the states of `quantum.simulators.insertions` gives the low levels,
with no further training (Chen, Huang, Zhou, Schuch, Cao and Yang, 2025). A sector is a subspace
with fixed quantum numbers, such as momentum and parity.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.exact.sectors import Sector
from nlce.exact.spectrum import Spectrum, Torus, lowest_of
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Hamiltonian
from nlce.models.ring_starts import Start
from quantum.rings.preparation import Preparation
from quantum.simulators.insertions import NOTHING, Insertion, permuted, words_within
from quantum.simulators.statevector import Cores, one_core

# The inserted states are linearly dependent. A direction shorter than this is rounding error.
_DEPENDENT = 1e-7
# A low level's part at some momentum counts if it is this long; shorter ones are its error.
_LEAST_PART = 0.1
# A measured direction counts if its squared length is this many times the noise of the norm.
_CLEAR_OF_NOISE = 8


class Levels(NamedTuple):
    """Some levels with their energies, variances ⟨H²⟩ - ⟨H⟩², and states as full vectors."""

    energies: Reals
    variances: Reals
    states: list[Array]


@dataclass(frozen=True)
class Tangent:
    """The part of one circuit's tangent space that has a given parity.

    Inserted words span at most `support` joined sites. Without `every_layer` they act only after
    the last layer, which is the single-mode approximation. `parity` is 0 for even, 1 for odd, and
    None if H does not conserve it.
    """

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
            for old in found:  # the list grows until it holds every product of the unit steps
                new = {tuple(step[i] for i in old) for step in self.torus.translations}
                found += sorted(new - set(found))
        return found

    def insertions(self, *, reduced: bool) -> list[Insertion]:
        """List the insertions that lead to this parity, with the trained state itself once.

        `reduced` leaves out those that add nothing once projected on a sector, such as all but one
        of a word's translates. A Heisenberg model is solved at Sz = 0, where parity is fixed, so it
        takes only words that keep parity.
        """
        words = [NOTHING.word, *words_within(self.preparation.cluster.hamiltonian, self.support)]
        if self.parity is not None:
            keeps_parity = self.torus.isotropic or self.parity == self.preparation.is_odd
            words = [word for word in words if word.keeps_parity == keeps_parity]
        if reduced:
            words = [
                word for word in words if word == min(word.moved(shift) for shift in self.shifts)
            ]
        if reduced and self.torus.isotropic:  # a quarter turn about Z exchanges X and Y
            words = [word for word in words if not word.letters.lstrip("Z").startswith("Y")]
        last = self.preparation.layers
        layers = range(last + 1) if self.every_layer else [last]
        return [
            Insertion(layer, word)
            for layer in layers
            for word in words
            if word.sites or layer == last
        ]

    def shifted_insertions(self) -> tuple[Permutation, ...]:
        """How each of the `shifts` permutes the full list of insertions."""
        return permuted(self.insertions(reduced=False), self.shifts)

    def _sectors(self) -> list[Sector]:
        """The sectors that are solved apart: by momentum only if the circuit keeps translations."""
        found = self.torus.sectors(self.parity, by_momentum=len(self.shifts) > 1)
        return [sector for sector in found if sector.size]

    def _count(self, count: int) -> int:
        """How many levels one of the `_sectors` must give, for `count` at each momentum."""
        return count * len(self.torus.momenta) // len(self.shifts)

    def levels(self, angles: Reals, count: int, cores: Cores = one_core) -> Levels:
        """Simulate the inserted states, and give the lowest `count` levels at each momentum."""
        insertions, sectors = self.insertions(reduced=True), self._sectors()
        spans = [np.empty((len(insertions), sector.size), complex) for sector in sectors]
        done = 0
        for states in self.preparation.inserted(angles, insertions, cores):
            columns = np.ascontiguousarray(states.T).T
            for span, sector in zip(spans, sectors, strict=True):
                span[done : done + len(states)] = sector.project(columns)
            done += len(states)
        if len(sectors) > 1:
            # Each span is let go once it is solved, to spare memory.
            parts = [self._solve(sector, spans.pop(0), _DEPENDENT, count) for sector in sectors]
            return joined(parts)
        # Imperfect levels of different momenta mix where they nearly meet. So the parts that
        # the low ones have at each momentum are taken apart, and solved again.
        with_spares = 3 * self._count(count)
        low = np.array(self._solve(sectors[0], spans.pop(), _DEPENDENT, with_spares).states)
        sectors = [sector for sector in self.torus.sectors(self.parity) if sector.size]
        parts = [self._solve(sector, sector.project(low), _LEAST_PART, count) for sector in sectors]
        return joined(parts)

    def _solve(self, sector: Sector, span: Array, smallest: float, count: int) -> Levels:
        """Diagonalise H in the span of some states (Rayleigh-Ritz), and keep `count` levels.

        `span` has the shape [states, sector.size]. Directions shorter than `smallest` are dropped.
        """
        if not len(basis := orthonormal(span, [], smallest)):
            return joined([])
        images = (sector.matrix(self.preparation.hamiltonian) @ basis.T).T
        energies, vectors = np.linalg.eigh(inner(basis, images))
        energies, rows = lowest_of(energies, vectors.T, count)
        states = rows @ basis
        variances = np.linalg.norm(rows @ images - energies[:, None] * states, axis=1) ** 2
        return Levels(energies, variances, [sector.expand(state) for state in states])

    def measured_levels(
        self, angles: Reals, count: int, norm: Array, hamiltonian: Array, noise: float
    ) -> Iterator[tuple[Levels, Reals]]:
        """Yield each sector's measured levels, and their resampled energies as [copy, level].

        `norm` is ⟨ψa|ψb⟩ and `hamiltonian` is ⟨ψa|H|ψb⟩ between all inserted states, as stacks
        [copy, a, b] with the measured matrix first. The levels solve hamiltonian·v = E·norm·v.

        The norm is singular, so this is solved in a basis of the directions that stand clear of
        its `noise`. The simulated states choose that basis, and give the levels' states and
        variances. The energies come from the measured matrices alone.
        """
        insertions = self.insertions(reduced=False)
        states = np.vstack(list(self.preparation.inserted(angles, insertions)))
        dual = np.linalg.pinv(states, rcond=_DEPENDENT)
        is_trained = [word == NOTHING.word for _, word in insertions]
        for sector in self._sectors():
            basis = _resolved_basis(sector.project(states), is_trained, noise)
            if not len(basis):
                continue
            # Each vector of the basis as a combination of the inserted states.
            mix = np.array([sector.expand(vector) for vector in basis]) @ dual
            pairs = zip(mix.conj() @ hamiltonian @ mix.T, mix.conj() @ norm @ mix.T, strict=True)
            solved = [scipy.linalg.eigh(matrix, metric) for matrix, metric in pairs]
            energies = np.array([levels[: self._count(count)] for levels, _ in solved])
            _, coefficients = solved[0]
            rows = coefficients.T[: energies.shape[1]] @ basis
            rows /= np.linalg.norm(rows, axis=1)[:, None]
            images = (sector.matrix(self.preparation.hamiltonian) @ rows.T).T
            residuals = images - (rows.conj() * images).sum(axis=1)[:, None] * rows
            variances = np.linalg.norm(residuals, axis=1) ** 2
            vectors = [sector.expand(row) for row in rows]
            yield Levels(energies[0], variances, vectors), energies[1:]


def _resolved_basis(span: Array, is_trained: list[bool], noise: float) -> Array:
    """Orthonormal rows for the directions of `span` that stand clear of the norm's `noise`.

    The trained state is never cut. It comes first in the one sector that holds it.
    """
    ground = span[is_trained & (np.linalg.norm(span, axis=1) > 0.99)]
    rest = span - span @ ground.conj().T @ ground
    _, lengths, directions = np.linalg.svd(rest, full_matrices=False)
    return np.vstack([ground, directions[lengths**2 > max(_CLEAR_OF_NOISE * noise, 1e-10)]])


def joined(parts: Sequence[Levels]) -> Levels:
    """The levels of all parts, one after the other and not sorted."""
    return Levels(
        np.concatenate([np.zeros(0), *(part.energies for part in parts)]),
        np.concatenate([np.zeros(0), *(part.variances for part in parts)]),
        [state for part in parts for state in part.states],
    )


def has_cat_start(hamiltonian: Hamiltonian) -> bool:
    """Whether H is a ferromagnetic Ising model with parity, which the odd cat state suits."""
    terms = hamiltonian.terms
    return all(word.letters == "Z" or (word.letters == "XX" and value < 0) for word, value in terms)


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
    parts: Sequence[tuple[Tangent, Reals, Mapping[str, Array], float]], count: int
) -> tuple[Spectrum, Reals, Reals]:
    """The levels of measured tangent spaces, their variances, and their statistical errors.

    Each part is a tangent space, its circuit's angles, its stacks of "hamiltonian" and of "norm"
    less 1, and the `norm_noise`. The last two results are indexed by the spectrum's `source`.
    """
    found, spreads = [], []
    for tangent, angles, matrices, noise in parts:
        norm = matrices["norm"] + np.eye(matrices["norm"].shape[1])
        hamiltonian = matrices["hamiltonian"]
        for levels, copies in tangent.measured_levels(angles, count, norm, hamiltonian, noise):
            found.append(levels)
            spreads.append(copies.std(axis=0, ddof=1))
    levels = joined(found)
    spectrum = parts[0][0].torus.labelled(levels.energies, levels.states)
    return spectrum, levels.variances, np.concatenate(spreads)
