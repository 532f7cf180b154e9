"""The frame is the basis in which a simulator keeps its states; this module converts to it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers
from nlce.compiled import LANES, aligned_empty, kernel
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner
from nlce.models.pauli import Pauli, permuted_states


class States(NamedTuple):
    """Several state vectors of one frame, one in each row of `values`.

    In a halved frame, `odd` is 1 for each state of odd parity. Otherwise it is all zeros.
    """

    values: Array
    odd: Integers

    def like(self, values: Array) -> "States":
        """States of the same parities with other amplitudes."""
        return States(values, self.odd)

    def empty_like(self) -> "States":
        """Room for as many states of the same parities, aligned for the compiled loops."""
        count, size = self.values.shape
        return self.like(aligned_empty(count, 2 * size).view(complex))

    def rows(self, which: Array | slice) -> "States":
        return States(self.values[which], self.odd[which])

    def overlaps(self, kets: "States") -> Array:
        """The matrix ⟨self[a]|kets[b]⟩. States of different parity are orthogonal."""
        result: Array = inner(self.values, kets.values) * (self.odd[:, None] == kets.odd)
        return result


class Masks(NamedTuple):
    """The way in which a Pauli word P acts on the basis states x of a frame.

    ⟨x|P|x ^ flips⟩ = phase·(-1)^popcount(x & signs). If `odd`, states of odd parity get a further
    minus sign.
    """

    flips: int
    signs: int
    phase: complex
    odd: bool


@dataclass(frozen=True)
class Frame:
    """The basis of a simulation: the product states of Z, or with `x_basis`, those of X.

    A state of definite parity ΠZ needs only half of its amplitudes, and a `halved` frame keeps just
    those. In the Z basis, the parity and the other sites determine the last site. In the X basis,
    ΠZ flips every site, so the amplitudes with the last site flipped repeat the others in reverse
    order, times the parity.
    """

    sites: int
    x_basis: bool = False
    halved: bool = False
    _moves: dict[tuple[Permutation, int], tuple[Integers, Array | None]] = field(
        default_factory=dict, compare=False
    )

    @property
    def size(self) -> int:
        """The number of amplitudes in a state. Small states are padded with zeros to one block."""
        return max(LANES, 1 << (self.sites - self.halved))

    def masks(self, word: Pauli) -> Masks:
        flips, signs, phase, odd = word.flips, word.signs, word.phase, False
        if self.x_basis:
            # A Hadamard gate swaps X with Z, and negates Y.
            flips, signs, phase = signs, flips, phase * (-1) ** word.letters.count("Y")
        if self.halved:
            # Z on the last site is the parity times Z on all the others. X there needs no bit: in
            # the Z basis the other flips imply it, and in the X basis it is +1 on the kept half.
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
        """The frame's form of full vectors in the Z basis. If halved, each must have a parity."""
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
        """The states as full vectors in the Z basis."""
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

    def moved(self, values: Array, odd: int, permutation: Permutation) -> Array:
        """One state with site i taken to permutation[i]."""
        if (permutation, odd) not in self._moves:
            sources = permuted_states(np.argsort(permutation).tolist())[self._kept(odd)]
            signs = None
            if self.halved and self.x_basis:
                # A source in the half that is not kept is read from its mirror image.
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
