"""One unit of a reference: its ground state, and the excited states that are its flavours."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlce.arrays import Array, Reals
from nlce.models.spins import Spins, into_qubits, real_if_possible, sigma

# Moments enter the clusters' Hamiltonians, and so their keys. Rounded, they agree on all machines.
MOMENT_DIGITS = 8


@dataclass(frozen=True)
class Unit:
    """Some spins with the `amplitudes` of their reference state, and then of each flavour.

    `flips` holds each state's total S - Sz where the model conserves Sz, and is otherwise None.
    """

    spins: Spins
    amplitudes: tuple[tuple[complex, ...], ...]
    flips: tuple[int, ...] | None

    @property
    def flavour_count(self) -> int:
        return len(self.amplitudes) - 1

    @cached_property
    def states(self) -> Array:
        """The states as [state, basis of the spins]."""
        return real_if_possible(np.array(self.amplitudes))

    @cached_property
    def qubit_states(self) -> Array:
        """The states as [state, basis of the qubits that stand for the spins]."""
        result: Array = self.states @ into_qubits(self.spins).T
        return result

    @cached_property
    def moments(self) -> Reals:
        """The mean values of X, Y and Z in the reference state, as [spin, letter]."""
        means = sigma(self.spins) @ self.states[0] @ self.states[0].conj()
        result: Reals = np.round(means.real, MOMENT_DIGITS) + 0.0
        return result

    @cached_property
    def identity(self) -> Any:
        """The unit's part in a key, rounded so that it is the same on every machine."""
        parts = np.round([self.states.real, self.states.imag], 7) + 0.0
        return [list(self.spins), parts.tolist(), self.flips and list(self.flips)]

    def elements(self, matrix: Array) -> Array:
        """A matrix in the basis of the spins, taken between the unit's states."""
        result: Array = self.states.conj() @ matrix @ self.states.T
        return result
