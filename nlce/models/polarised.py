"""The polarised reference: every spin-1/2 is in |0⟩, along a field -h·Z. A particle is one flip.

Site i is bit i of a basis state's index, so |0…0⟩ has index 0 and the flip of site i has 2^i.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Array, Reals
from nlce.compiled import kernel
from nlce.models.pauli import Hamiltonian, Pauli, Rotation, rotated
from nlce.models.reference import BareStates, Reference

# A rotation by this angle makes an equal superposition of a state and its image under the word.
_QUARTER = math.pi / 4


def flips(sites: Iterable[int]) -> list[Rotation]:
    """The rotations that take each of these sites from |0⟩ to |1⟩, with no phase."""
    return [(Pauli("Y", (site,)), -math.pi / 2) for site in sites]


def prepared(sites: int, rotations: Iterable[Rotation] = ()) -> Array:
    """The state vector that the rotations make of |0…0⟩."""
    return rotated(np.eye(1, 1 << sites, dtype=complex)[0], rotations)


@dataclass(frozen=True)
class Polarised(Reference):
    """The reference with all spins along the field. `fields` holds h for each site of the cell.

    A flip costs 2h, and each site of the cell gives one band.
    """

    fields: tuple[float, ...]

    @property
    def level_spacings(self) -> tuple[float, ...]:
        return tuple(2 * field for field in self.fields)

    @property
    def bands(self) -> int:
        return len(self.fields)

    def bare_states(self, sites: int, *, with_particles: bool = True) -> BareStates:
        return SingleFlips(sites, sites if with_particles else 0)

    def spins(self) -> Reals:
        return np.tile([0.0, 0.0, 1.0], (len(self.fields), 1))


class SingleFlips(BareStates):
    """The bare states of the polarised reference: Φ0 = |0…0⟩, and Φ(i+1) = Xi·Φ0 for site i."""

    def identity(self) -> Any:
        return bool(self.particles)

    @staticmethod
    def _index(state: int) -> int:
        """The index of the one basis state that Φ[state] is."""
        return 1 << (state - 1) if state else 0

    def vector(self, state: int) -> Array:
        vector: Array = np.eye(1, 1 << self.sites, self._index(state))[0]
        return vector

    def overlaps(self, vectors: Array) -> Array:
        return vectors[:, [self._index(state) for state in range(len(self))]].T

    def circuit(self, state: int) -> list[Rotation]:
        return flips([state - 1] if state else [])

    def superposition(self, first: int, second: int, phase: complex) -> list[Rotation]:
        # A quarter turn makes the equal mixture, and a turn about Z then gives it its phase.
        turn = Pauli("Z", (second - 1,)), -float(np.angle(phase)) / 2
        if first == 0:
            return [(Pauli("Y", (second - 1,)), -_QUARTER), turn]
        return [*self.circuit(first), (Pauli("YX", (first - 1, second - 1)), _QUARTER), turn]

    def moved(self, state: int, permutation: Sequence[int]) -> int:
        return permutation[state - 1] + 1 if state else 0

    def dressed_guess(self, state: int, ground: Array) -> Array:
        """Apply i·Y on the particle's site to `ground`, and remove the part along `ground`.

        Y flips a spin as X does, but a real ground state has no mean value of it, even in a
        longitudinal field. The factor i keeps a real vector real.
        """
        guess = np.empty_like(ground)
        _flip(ground, state - 1, -1.0, guess)
        if np.iscomplexobj(ground):  # a real state has no ⟨Y⟩
            guess -= ground * np.vdot(ground, guess)
        return guess

    def probed(self, ground: Array) -> Array:
        """The vectors Xj·ground, as [site j, amplitude]."""
        rows = np.empty((self.sites, len(ground)), ground.dtype)
        for site, row in enumerate(rows):
            _flip(ground, site, 1.0, row)
        return rows

    def first_order(self, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        """E0 = ⟨Φ0|H|Φ0⟩, and the N×N matrix of H - E0 between the single flips.

        Only words that flip no spin or two keep the number of flips, so only they contribute.
        """
        energy, matrix = 0.0, np.zeros((self.sites, self.sites), complex)
        for word, coefficient in hamiltonian.terms:
            if not word.flips:  # a word of Z's changes its sign when one of its sites flips
                energy += coefficient
                matrix[word.sites, word.sites] -= 2 * coefficient
            elif word.flips.bit_count() == 2:  # the flip hops from one of the sites to the other
                for target, source in (word.sites, word.sites[::-1]):
                    sign = -1 if word.signs >> target & 1 else 1
                    matrix[target, source] += sign * word.phase * coefficient
        return energy, matrix

    def are_exact(self, hamiltonian: Hamiltonian) -> bool:
        return hamiltonian.conserves_sz


@kernel
def _flip(state: Array, site: int, sign: float, result: Array) -> None:
    """Write X·state into `result`, times `sign` where the site then reads 1. With -1 that is iY."""
    for index in range(len(state)):
        result[index] = state[np.uint64(index ^ 1 << site)] * (sign if index >> site & 1 else 1.0)
