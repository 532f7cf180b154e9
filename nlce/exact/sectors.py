"""Symmetry sectors, in which H is a smaller matrix than on all 2^N basis states.

A sector fixes the eigenvalues of some commuting permutations of the sites, such as reflections or
translations, and perhaps the parity or the number of flips. The basis states that the permutations
turn into each other form an *orbit*, and each orbit gives a sector at most one basis vector.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nlce.arrays import Array, Integers
from nlce.compiled import kernel
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, permuted_states


def commuting_reflections(symmetries: Sequence[Permutation]) -> list[Permutation]:
    """A large set of independent, commuting symmetries that are their own inverses.

    Each has the eigenvalues ±1, so it halves the sectors and keeps them real. `symmetries` starts
    with the identity. The search is greedy, and is begun at each candidate in turn.
    """
    identity = symmetries[0]
    best: list[Permutation] = []
    involutions = [
        candidate for candidate in symmetries[1:] if _compose(candidate, candidate) == identity
    ]
    for first in range(len(involutions)):
        chosen: list[Permutation] = []
        group = {identity}
        for candidate in involutions[first:]:
            if candidate not in group and all(
                _compose(candidate, member) == _compose(member, candidate) for member in chosen
            ):
                chosen.append(candidate)
                group |= {_compose(candidate, member) for member in group}
        best = max(best, chosen, key=len)
    return best


def _compose(after: Permutation, before: Permutation) -> Permutation:
    return tuple(after[site] for site in before)


def _powers(generator: Permutation) -> list[Permutation]:
    """The identity, g, g², … up to the last power before the identity returns."""
    powers = [tuple(range(len(generator)))]
    while (following := _compose(generator, powers[-1])) != powers[0]:
        powers.append(following)
    return powers


@dataclass(frozen=True)
class Sector:
    """The basis of one symmetry sector, written in the 2^N basis states x.

    Basis vector c is Σ amplitude[x]·|x⟩ over the x with column[x] = c, and representatives[c] is
    the smallest such x in the sector. States outside the sector have amplitude zero.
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
        rows = np.atleast_2d(vectors)
        parts = np.zeros((len(rows), self.size), np.result_type(rows, self.amplitude))
        for row, part in zip(rows, parts, strict=True) if self.size else ():
            add_projection(self.column, self.amplitude, np.ascontiguousarray(row), part)
        return parts if vectors.ndim == 2 else parts[0]

    def matrix(self, hamiltonian: Hamiltonian) -> scipy.sparse.csr_array:
        """The block of H in this sector, as a sparse matrix.

        H commutes with the symmetries, so a row follows from its representative x alone. A term P
        that flips x into y adds ⟨x|P|y⟩·amplitude[y]/amplitude[x] at column[y]. Every row has one
        entry for each distinct mask of flips, which lets the matrix be laid out without sorting.
        """
        rows = self.representatives
        masks = sorted({word.flips for word, _ in hamiltonian.terms} | {0})
        dtype = self.amplitude.dtype if hamiltonian.is_real else complex
        values = np.zeros((len(masks), self.size), dtype)
        for word, coefficient in hamiltonian.terms:
            values[masks.index(word.flips)] += coefficient * word.elements(rows)
        columns = np.empty(values.shape, np.int32)
        row_amplitudes = self.amplitude[rows]
        for slot, mask in enumerate(masks):
            values[slot] *= self.amplitude[rows ^ mask] / row_amplitudes
            columns[slot] = self.column[rows ^ mask]
        starts = np.arange(self.size + 1) * len(masks)
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        shape = (self.size, self.size)
        return scipy.sparse.csr_array((values.T.ravel(), columns.T.ravel(), starts), shape=shape)


class Orbits:
    """The orbits of the 2^N basis states under commuting, independent permutations of the sites.

    They are found once, and serve all sectors of the group that these `generators` make. For
    another basis than that of N qubits, `permuted` says where a permutation takes each of its
    states.
    """

    def __init__(
        self,
        sites: int,
        generators: Sequence[Permutation],
        permuted: Callable[[Permutation], Integers] = permuted_states,
    ) -> None:
        cycles = [_powers(generator) for generator in generators]
        self._orders = np.array([len(cycle) for cycle in cycles], dtype=int)
        self._exponents = np.array(list(self.labels()), dtype=int)
        self._states = permuted(tuple(range(sites)))
        # For each state: the smallest state of its orbit, and the group element that leads there.
        self._smallest = self._states.copy()
        self._element = np.zeros(len(self._states), np.int16)
        # For each element but the identity: the states that it leaves as they are.
        self._fixed: list[Integers] = []
        for number, factors in enumerate(itertools.product(*cycles)):
            permutation = tuple(range(sites))
            for factor in factors:
                permutation = _compose(factor, permutation)
            images = permuted(permutation) if number else self._states
            self._element[images < self._smallest] = number
            np.minimum(self._smallest, images, out=self._smallest)
            if number:
                self._fixed.append(np.flatnonzero(images == self._states))

    def labels(self) -> Iterator[tuple[int, ...]]:
        """The label m of every sector, starting with that of the fully symmetric one.

        In a sector, generator g has the eigenvalue exp(2πi·m[g]/order of g).
        """
        return itertools.product(*map(range, self._orders))

    @cached_property
    def _lengths(self) -> Integers:
        """For each state, the number of states in its orbit."""
        return np.bincount(self._smallest)[self._smallest].astype(np.int16)

    def sector(self, label: Sequence[int], parity: int | None, flips: int | None = None) -> Sector:
        """The sector with this label and, unless None, this parity and this number of flips.

        A state's amplitude is the character of the group element that takes it to its
        representative, over the root of the orbit's length. An orbit cancels, and is left out, if
        an element with a character other than 1 leaves its states as they are.
        """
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


@kernel
def add_projection(columns: Integers, amplitudes: Array, plain: Array, vector: Array) -> None:
    """Add to `vector` the part of `plain` in the sector that has these columns and amplitudes."""
    for state in range(len(plain)):
        vector[np.uint32(columns[state])] += np.conj(amplitudes[state]) * plain[state]
