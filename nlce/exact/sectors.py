"""Symmetry sectors: parity, and an abelian group of site permutations."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from nlce.arrays import Array, Integers
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, permuted_states


def commuting_reflections(symmetries: Sequence[Permutation]) -> list[Permutation]:
    """Independent, commuting symmetries of order two. Their characters are real."""
    identity = symmetries[0]
    best: list[Permutation] = []
    involutions = [p for p in symmetries[1:] if _compose(p, p) == identity]
    for first in range(len(involutions)):
        chosen: list[Permutation] = []
        group = {identity}
        for p in involutions[first:]:
            if p not in group and all(_compose(p, q) == _compose(q, p) for q in chosen):
                chosen.append(p)
                group |= {_compose(p, q) for q in group}
        best = max(best, chosen, key=len)
    return best


def _compose(p: Permutation, q: Permutation) -> Permutation:
    return tuple(p[i] for i in q)


def _powers(generator: Permutation) -> list[Permutation]:
    powers = [tuple(range(len(generator)))]
    while (following := _compose(generator, powers[-1])) != powers[0]:
        powers.append(following)
    return powers


@dataclass(frozen=True)
class Sector:
    """Basis vector c of the sector is Σ amplitude[x]·|x⟩ over the x with column[x] = c.

    States outside the sector have amplitude zero.
    """

    representatives: Integers
    column: Integers
    amplitude: Array

    @property
    def size(self) -> int:
        return len(self.representatives)

    def expand(self, vector: Array) -> Array:
        """A vector of the sector, in the full basis."""
        result: Array = vector[self.column] * self.amplitude
        return result

    def project(self, vectors: Array) -> Array:
        """The part of a full vector, or of each row, that lies in the sector."""
        result: Array = (self._projector @ vectors.T).T
        return result

    @cached_property
    def _projector(self) -> scipy.sparse.csr_array:
        inside = np.flatnonzero(self.amplitude)
        entries = self.amplitude[inside].conj(), (self.column[inside], inside)
        return scipy.sparse.csr_array(entries, shape=(self.size, len(self.amplitude)))

    def matrix(self, hamiltonian: Hamiltonian) -> scipy.sparse.csr_array:
        """The Hamiltonian's block, with the same number of entries in every row."""
        rows = self.representatives
        masks = sorted({word.flips for word, _ in hamiltonian.terms} | {0})
        dtype = self.amplitude.dtype if hamiltonian.is_real else complex
        values = np.zeros((len(masks), self.size), dtype)
        for word, coefficient in hamiltonian.terms:
            values[masks.index(word.flips)] += coefficient * word.elements(rows)
        columns = np.empty(values.shape, np.int32)
        own = self.amplitude[rows]
        for slot, mask in enumerate(masks):
            values[slot] *= self.amplitude[rows ^ mask] / own
            columns[slot] = self.column[rows ^ mask]
        starts = np.arange(self.size + 1) * len(masks)
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        shape = (self.size, self.size)
        return scipy.sparse.csr_array((values.T.ravel(), columns.T.ravel(), starts), shape=shape)


class Orbits:
    """The basis states' orbits under commuting, independent generators."""

    def __init__(self, sites: int, generators: Sequence[Permutation]) -> None:
        cycles = [_powers(generator) for generator in generators]
        self._orders = np.array([len(cycle) for cycle in cycles], dtype=int)
        self._exponents = np.array(list(self.labels()), dtype=int)
        self._states = np.arange(1 << sites, dtype=np.int32)
        self._smallest = self._states.copy()
        self._element = np.zeros(1 << sites, np.int16)
        self._fixed: list[Integers] = []
        for number, factors in enumerate(itertools.product(*cycles)):
            permutation = tuple(range(sites))
            for factor in factors:
                permutation = _compose(factor, permutation)
            images = permuted_states(permutation)
            self._element[images < self._smallest] = number
            np.minimum(self._smallest, images, out=self._smallest)
            if number:
                self._fixed.append(np.flatnonzero(images == self._states))

    def labels(self) -> Iterator[tuple[int, ...]]:
        """Each sector's m: generator g has the eigenvalue exp(2πi·m[g]/order of g)."""
        return itertools.product(*map(range, self._orders))

    @cached_property
    def _lengths(self) -> Integers:
        return np.bincount(self._smallest)[self._smallest].astype(np.int16)

    def sector(self, label: Sequence[int], parity: int | None, flips: int | None = None) -> Sector:
        """The sector with this label and, unless None, this parity and this number of flips."""
        characters = np.exp(2j * np.pi * self._exponents @ (np.array(label) / self._orders))
        if np.abs(characters.imag).max() < 1e-12:
            characters = np.rint(characters.real)
        inside = np.ones(len(self._states), bool)
        if parity is not None:
            inside = np.bitwise_count(self._states) % 2 == parity
        if flips is not None:
            inside = np.bitwise_count(self._states) == flips
        for fixed, character in zip(self._fixed, characters[1:], strict=True):
            if abs(character - 1) > 1e-9:
                inside[fixed] = False
        representatives = np.flatnonzero(inside & (self._smallest == self._states))
        numbers = np.zeros(len(self._states), np.int32)
        numbers[representatives] = np.arange(len(representatives))
        amplitude = inside * characters[self._element] / np.sqrt(self._lengths, dtype=float)
        return Sector(representatives, numbers[self._smallest], amplitude)
