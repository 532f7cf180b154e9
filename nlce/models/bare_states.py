"""The simple states of one cluster that every solver starts from, as vectors and as circuits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Array, Reals
from nlce.models.pauli import Hamiltonian, Pauli, Rotation
from nlce.models.spins import Spins, qubits_of

# A rotation by this angle makes an equal superposition of a state and its image under the word.
_QUARTER = math.pi / 4


def flips(sites: Iterable[int]) -> list[Rotation]:
    """The rotations that take each of these qubits from |0⟩ to |1⟩, with no phase."""
    return [(Pauli("Y", (site,)), -math.pi / 2) for site in sites]


@dataclass(frozen=True)
class BareStates(ABC):
    """The states Φ0, Φ1, … that a solver starts from, on a cluster with these `spins`.

    Φ0 is the reference itself, and each of the others holds one bare particle. `particles` is 0
    where only the ground state is asked for. Vectors, circuits and permutations are those of the
    qubits that stand for the spins.

    A circuit makes Φa in two steps. It flips the few qubits of `code(a)`, and then applies the
    `preparation`, which is the same for all states. Measurements thus need to know only the codes.
    """

    spins: Spins
    particles: int

    def __len__(self) -> int:
        return 1 + self.particles

    @property
    def qubits(self) -> int:
        return sum(self.spins)

    @property
    def excitations(self) -> range:
        """The numbers of the states that hold a particle."""
        return range(1, len(self))

    def reference_identity(self) -> Any:
        """What tells the reference from others in a record's key. The polarised one has None."""
        return None

    def identity(self) -> Any:
        """What tells these states from the others of the same reference, in the key of a record."""
        return bool(self.particles)

    @property
    @abstractmethod
    def is_real(self) -> bool:
        """Whether all amplitudes are real."""

    @property
    @abstractmethod
    def have_parity(self) -> bool:
        """Whether each state is an eigenstate of the parity ΠZ."""

    @abstractmethod
    def vector(self, state: int) -> Array:
        """Φ[state] as a state vector."""

    @abstractmethod
    def overlaps(self, vectors: Array) -> Array:
        """The matrix ⟨Φa|ψb⟩, for state vectors ψ in rows."""

    @abstractmethod
    def code(self, state: int) -> tuple[int, ...]:
        """The ascending qubits that are flipped before the `preparation`. Φ0 has none."""

    @property
    @abstractmethod
    def preparation(self) -> list[Rotation]:
        """The rotations that take each state's code to the state, with one phase for all."""

    def circuit(self, state: int) -> list[Rotation]:
        """The rotations that make Φ[state] on qubits that have just been reset."""
        return [*flips(self.code(state)), *self.preparation]

    def superposition(self, first: int, second: int, phase: complex) -> list[Rotation]:
        """The rotations that make (Φ[first] + phase·Φ[second])/√2, for first < second."""
        start = self.code(first)
        differing = tuple(sorted(set(start) ^ set(self.code(second))))
        # A quarter turn makes the equal mixture, and a turn about Z then gives it its phase. Each
        # goes the other way round if its qubit reads 1 in the first code.
        mixing, turning = (-1 if differing[end] in start else 1 for end in (0, -1))
        return [
            *flips(start),
            (Pauli("Y" + "X" * (len(differing) - 1), differing), -mixing * _QUARTER),
            (Pauli("Z", differing[-1:]), -turning * float(np.angle(phase)) / 2),
            *self.preparation,
        ]

    @abstractmethod
    def moved(self, state: int, permutation: Sequence[int]) -> int:
        """The state that Φ[state] becomes, up to a phase, when qubit i goes to permutation[i]."""

    @abstractmethod
    def phases(self, permutation: Sequence[int]) -> Array | None:
        """The phase that each state gains in `moved`, or None if one is no bare state any more."""

    def lands_on(self, other: "BareStates", permutation: Sequence[int]) -> bool:
        """Whether taking site i to permutation[i] lays each unit on an equal one, site by site."""
        return True

    @abstractmethod
    def sectors(self, hamiltonian: Hamiltonian) -> tuple[int, ...]:
        """For each state, a number that H and the circuits conserve, counted from that of Φ0.

        It is the change in Sz, or else in the parity, or else 0. X and Y change it by one, and Z
        keeps it, unless it is 0 for all.
        """

    @abstractmethod
    def dressed_guess(self, state: int, ground: Array) -> Array:
        """A first guess at what the couplings make of Φ[state], given the true ground state.

        It is the operator that creates the bare particle, applied to `ground`. The guesses need not
        be normalised, but each is orthogonal to `ground`.
        """

    @property
    @abstractmethod
    def probe_letters(self) -> str:
        """The components of the spins whose `transitions` are kept."""

    @abstractmethod
    def transitions(self, states: Array, ground: Array) -> Array:
        """The amplitudes ⟨state|σ|ground⟩, as [state, site] for X, or [state, site, letter]."""

    def moments(self, state: Array) -> Reals:
        """The mean values of each spin's X, Y and Z in a normalised state, as [site, letter]."""
        from nlce.models.kernels import bloch_vector

        of_qubits = np.array([bloch_vector(state, qubit) for qubit in range(self.qubits)])
        return np.array([of_qubits[list(qubits)].sum(axis=0) for qubits in qubits_of(self.spins)])

    @abstractmethod
    def first_order(self, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        """E0 = ⟨Φ0|H|Φ0⟩, and the matrix ⟨Φi|H - E0|Φj⟩ of the particles, for H of the spins."""

    @abstractmethod
    def are_exact(self, hamiltonian: Hamiltonian) -> bool:
        """Whether Φ0 is an eigenstate of H of the spins, which only moves the particle."""
