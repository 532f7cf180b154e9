"""The basis in which a simulator keeps its states."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers
from nlce.compiled import LANES, kernel
from nlce.geometry.isometry import Permutation
from nlce.pauli import Pauli, permuted_states
from nlce.subspace import inner


class States(NamedTuple):
    """State vectors in rows. In a halved frame, `odd` says which have odd parity."""

    values: Array
    odd: Integers

    def like(self, values: Array) -> "States":
        return States(values, self.odd)

    def rows(self, which: Array | slice) -> "States":
        return States(self.values[which], self.odd[which])

    def overlaps(self, kets: "States") -> Array:
        result: Array = inner(self.values, kets.values) * (self.odd[:, None] == kets.odd)
        return result


class Masks(NamedTuple):
    """⟨x|P|x ^ flips⟩ = phase·(-1)^popcount(x & signs), and its negative on odd states if `odd`."""

    flips: int
    signs: int
    phase: complex
    odd: bool


@dataclass(frozen=True)
class Frame:
    """The Z or the X basis. A `halved` one drops the last site, which parity determines."""

    sites: int
    x_basis: bool = False
    halved: bool = False
    _moves: dict[tuple[Permutation, int], tuple[Integers, Array | None]] = field(
        default_factory=dict, compare=False
    )

    @property
    def size(self) -> int:
        """Amplitudes per state: at least one vector register's worth."""
        return max(LANES, 1 << (self.sites - self.halved))

    def masks(self, word: Pauli) -> Masks:
        flips, signs, phase, odd = word.flips, word.signs, word.phase, False
        if self.x_basis:
            flips, signs, phase = signs, flips, phase * (-1) ** word.letters.count("Y")
        if self.halved:
            last, rest = self.size, self.size - 1
            odd = bool((flips if self.x_basis else signs) & last)
            flips = (flips ^ rest if odd and self.x_basis else flips) & rest
            signs = (signs ^ rest if odd and not self.x_basis else signs) & rest
        return Masks(flips, signs, phase, odd)

    def _kept(self, odd: int) -> Integers:
        """The full basis states that the frame's amplitudes stand for."""
        low = np.arange(1 << (self.sites - self.halved))
        if not self.halved or self.x_basis:
            return low
        result: Integers = low + self.size * ((np.bitwise_count(low) & 1) ^ odd).astype(int)
        return result

    def encode(self, full: Array) -> States:
        """Full vectors in the Z basis, each of definite parity if the frame is halved."""
        states = States(np.zeros((len(full), self.size), complex), np.zeros(len(full), int))
        for row, vector in enumerate(full):
            if self.halved:
                states.odd[row] = int(np.abs(vector).argmax()).bit_count() % 2
            if self.x_basis:
                vector = _hadamard(vector.astype(complex)) * np.sqrt(1 + self.halved)
            kept = self._kept(states.odd[row])
            states.values[row, : len(kept)] = vector[kept]
        return states

    def decode(self, states: States) -> Array:
        full = np.zeros((len(states.odd), 1 << self.sites), complex)
        for vector, values, odd in zip(full, *states, strict=True):
            kept = self._kept(odd)
            vector[kept] = values[: len(kept)]
            if self.x_basis and self.halved:
                vector[self.size :] = (-1) ** odd * values[::-1]
                vector /= np.sqrt(2)
            if self.x_basis:
                _hadamard(vector)
        return full

    def basis_states(self, indices: list[int]) -> States:
        """States of the Z basis, encoded one at a time to spare memory."""
        parts = [self.encode(np.eye(1, 1 << self.sites, index)) for index in indices]
        return States(*map(np.concatenate, zip(*parts, strict=True)))

    def moved(self, values: Array, odd: int, permutation: Permutation) -> Array:
        """One state with site i taken to permutation[i]."""
        if (permutation, odd) not in self._moves:
            sources = permuted_states(np.argsort(permutation).tolist())[self._kept(odd)]
            signs = None
            if self.halved and self.x_basis:
                mirrored = sources >= self.size
                sources = np.where(mirrored, ~sources, sources)
                signs = (1 - 2 * mirrored).astype(np.int8) if odd else None
            padding = np.arange(len(sources), self.size, dtype=sources.dtype)
            self._moves[permutation, odd] = np.append(sources & (self.size - 1), padding), signs
        sources, signs = self._moves[permutation, odd]
        result: Array = values.take(sources) if signs is None else values.take(sources) * signs
        return result


@kernel
def _hadamard(vector: Array) -> Array:
    """A Hadamard gate on every site, in place."""
    stride = 1
    while stride < len(vector):
        for first in range(0, len(vector), 2 * stride):
            for at in range(first, first + stride):
                a, b = vector[at], vector[at + stride]
                vector[at], vector[at + stride] = a + b, a - b
        stride *= 2
    vector *= 1 / np.sqrt(len(vector))
    return vector
