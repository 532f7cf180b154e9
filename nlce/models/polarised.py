"""The polarised reference: every spin-1/2 is in |0⟩, along a field -h·Z. A particle is one flip.

Site i is bit i of a basis state's index, so |0…0⟩ has index 0 and the flip of site i has 2^i.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.linear_algebra import inner
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian, Rotation, rotated
from nlce.models.reference import Flavour, Reference, Wording


def prepared(sites: int, rotations: Iterable[Rotation] = ()) -> Array:
    """The state vector that the rotations make of |0…0⟩."""
    return rotated(np.eye(1, 1 << sites, dtype=complex)[0], rotations)


@dataclass(frozen=True)
class Polarised(Reference):
    """The reference with all spins along the field. `fields` holds h for each site of the cell.

    A flip costs 2h, and each site of the cell gives one band.
    """

    fields: tuple[float, ...]
    conserves_sz: bool = False

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        return tuple((site,) for site in range(len(self.fields)))

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        return tuple(Flavour(group, -1.0 if self.conserves_sz else None) for group in self.groups)

    @property
    def level_spacings(self) -> tuple[float, ...]:
        return tuple(2 * field for field in self.fields)

    @property
    def moments(self) -> Reals:
        return np.tile([0.0, 0.0, 1.0], (len(self.fields), 1))

    @property
    def fluctuations(self) -> Reals:
        return 1 - self.moments

    def flavour_states(self, unit: int) -> Array:
        return self.unit_state(unit)[None, ::-1]

    def unit_state(self, unit: int) -> Array:
        return np.array([1.0, 0.0])

    @property
    def wording(self) -> Wording:
        return Wording(
            state="the polarised state",
            phase="the polarised phase",
            particles="single flips",
            bound_state="a bound state of several flips",
            remedy="weaken the couplings or raise the field",
            other_phase="For an ordered phase, set reference.ordered = true or use [tangent]",
        )

    def moved_flavours(self, sublattices: Sequence[int]) -> tuple[Integers, Array]:
        return np.array(sublattices), np.ones(len(sublattices))

    def bare_states(
        self, cells: Sequence[Any], sublattices: Sequence[int], *, with_particles: bool = True
    ) -> BareStates:
        return SingleFlips((1,) * len(cells), len(cells) if with_particles else 0)


class SingleFlips(BareStates):
    """The bare states of the polarised reference: Φ0 = |0…0⟩, and Φ(i+1) = Xi·Φ0 for site i."""

    is_real = have_parity = True
    probe_letters = "X"

    @staticmethod
    def _index(state: int) -> int:
        """The index of the one basis state that Φ[state] is."""
        return 1 << (state - 1) if state else 0

    def vector(self, state: int) -> Array:
        vector: Array = np.eye(1, 1 << self.qubits, self._index(state))[0]
        return vector

    def overlaps(self, vectors: Array) -> Array:
        return vectors[:, [self._index(state) for state in range(len(self))]].T

    def code(self, state: int) -> tuple[int, ...]:
        return (state - 1,) if state else ()

    @property
    def preparation(self) -> list[Rotation]:
        return []

    def moved(self, state: int, permutation: Sequence[int]) -> int:
        return permutation[state - 1] + 1 if state else 0

    def phases(self, permutation: Sequence[int]) -> Array:
        return np.ones(len(self))

    def sectors(self, hamiltonian: Hamiltonian) -> tuple[int, ...]:
        return (0,) + (int(hamiltonian.keeps_parity),) * self.particles

    def dressed_guess(self, state: int, ground: Array) -> Array:
        """Apply i·Y on the particle's site to `ground`, and remove the part along `ground`.

        Y flips a spin as X does, but a real ground state has no mean value of it, even in a
        longitudinal field. The factor i keeps a real vector real.
        """
        from nlce.models.kernels import flip

        guess = np.empty_like(ground)
        flip(ground, state - 1, -1.0, guess)
        if np.iscomplexobj(ground):  # a real state has no ⟨Y⟩
            guess -= ground * np.vdot(ground, guess)
        return guess

    def transitions(self, states: Array, ground: Array) -> Array:
        from nlce.models.kernels import flip

        flipped = np.empty((self.qubits, len(ground)), ground.dtype)
        for site, row in enumerate(flipped):
            flip(ground, site, 1.0, row)
        return inner(states, flipped)

    def first_order(self, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        """E0 = ⟨Φ0|H|Φ0⟩, and the N×N matrix of H - E0 between the single flips.

        Only words that flip no spin or two keep the number of flips, so only they contribute.
        """
        energy, matrix = 0.0, np.zeros((self.qubits, self.qubits), complex)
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
