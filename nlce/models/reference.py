"""The state that an expansion starts from, and the simplest excitations on top of it.

A reference is a product state: each unit of the lattice is in its own ground state, as if the
couplings between units were off. Exciting one unit gives a bare particle. Every solver starts from
these bare states and dresses them with the couplings, and the reduction labels what it finds by
them. Solvers and the reduction use only what these two classes offer.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nlce.arrays import Array, Reals
from nlce.models.pauli import Hamiltonian, Rotation


@dataclass(frozen=True)
class BareStates(ABC):
    """The states Φ0, Φ1, … that a solver starts from on one cluster of `sites` spins.

    Φ0 is the reference itself, and each of the others holds one bare particle. `particles` is 0
    where only the ground state is asked for. Each state is given both as a vector of 2^sites
    amplitudes, for simulators, and as a circuit, for devices.
    """

    sites: int
    particles: int

    def __len__(self) -> int:
        return 1 + self.particles

    @property
    def excitations(self) -> range:
        """The numbers of the states that hold a particle."""
        return range(1, len(self))

    @abstractmethod
    def identity(self) -> Any:
        """What tells these states from others in the key of a record."""

    @abstractmethod
    def vector(self, state: int) -> Array:
        """Φ[state] as a state vector."""

    @abstractmethod
    def overlaps(self, vectors: Array) -> Array:
        """The matrix ⟨Φa|ψb⟩, for state vectors ψ in rows."""

    @abstractmethod
    def circuit(self, state: int) -> list[Rotation]:
        """The rotations that make Φ[state] on qubits that have just been reset."""

    @abstractmethod
    def superposition(self, first: int, second: int, phase: complex) -> list[Rotation]:
        """The rotations that make (Φ[first] + phase·Φ[second])/√2, for first < second."""

    @abstractmethod
    def moved(self, state: int, permutation: Sequence[int]) -> int:
        """The number of the state that Φ[state] becomes when site i is taken to permutation[i]."""

    @abstractmethod
    def dressed_guess(self, state: int, ground: Array) -> Array:
        """A first guess at what the couplings make of Φ[state], given the true ground state.

        It is the operator that creates the bare particle, applied to `ground`. The guesses need not
        be normalised, but each is orthogonal to `ground`.
        """

    @abstractmethod
    def probed(self, ground: Array) -> Array:
        """One row for each site: the operator whose spectral weight is reported, on `ground`."""

    @abstractmethod
    def first_order(self, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        """E0 = ⟨Φ0|H|Φ0⟩, and the matrix ⟨Φi|H - E0|Φj⟩ of the states with a particle."""

    @abstractmethod
    def are_exact(self, hamiltonian: Hamiltonian) -> bool:
        """Whether Φ0 is an eigenstate and H only moves the particle, so that nothing is dressed."""


class Reference(ABC):
    """A product state that is alike in every cell of the lattice."""

    @property
    @abstractmethod
    def level_spacings(self) -> tuple[float, ...]:
        """For each site of the cell, the energy of a bare particle there without any couplings."""

    @property
    @abstractmethod
    def bands(self) -> int:
        """How many bare particles a cell can hold. Each gives one band."""

    @property
    def is_gapped(self) -> bool:
        """Whether every unit's state is its one ground state, as an expansion needs."""
        return all(spacing > 0 for spacing in self.level_spacings)

    @abstractmethod
    def bare_states(self, sites: int, *, with_particles: bool = True) -> BareStates:
        """The reference on a cluster, alone or followed by all its states of one particle."""

    @abstractmethod
    def spins(self) -> Reals:
        """(⟨X⟩, ⟨Y⟩, ⟨Z⟩) of each site of the cell, in rows."""
