"""The one description of a circuit, from which simulators and devices both start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Pauli, Rotation


class Gate(NamedTuple):
    """exp(i·scale·θ[angle]·word)."""

    word: Pauli
    angle: int
    layer: int
    scale: float = 1.0


@dataclass(frozen=True)
class Circuit:
    """Gates in the order in which they act. At any angles it commutes with `symmetries`.

    `held` are the terms of which the circuit's input is an eigenstate.
    """

    sites: int
    gates: tuple[Gate, ...]
    symmetries: tuple[Permutation, ...]
    held: frozenset[Pauli] = frozenset()

    @cached_property
    def size(self) -> int:
        """The number of angles."""
        return max((gate.angle + 1 for gate in self.gates), default=0)

    @cached_property
    def layers(self) -> int:
        return max((gate.layer + 1 for gate in self.gates), default=0)

    @cached_property
    def keeps_parity(self) -> bool:
        return all(gate.word.keeps_parity for gate in self.gates)

    @property
    def two_qubit_gates(self) -> int:
        """CZ gates on a device on which every qubit is coupled to every other."""
        return sum(2 * (len(gate.word.sites) - 1) for gate in self.gates)

    @cached_property
    def _ties(self) -> tuple[Integers, Reals]:
        indices = np.array([gate.angle for gate in self.gates], dtype=int)
        return indices, np.array([gate.scale for gate in self.gates], dtype=float)

    def per_gate(self, angles: Reals) -> Reals:
        indices, scales = self._ties
        return scales * angles[indices]

    def per_angle(self, gate_gradient: Reals) -> Reals:
        """The transpose of `per_gate`."""
        indices, scales = self._ties
        return np.bincount(indices, scales * gate_gradient, self.size).astype(float)

    def fitted(self, value: Callable[[Gate], float]) -> Reals:
        """The angles that come closest to turning each gate by its value."""
        wanted = np.array([value(gate) for gate in self.gates], dtype=float)
        return self.per_angle(wanted) / self.per_angle(self._ties[1])

    def rotations(self, angles: Reals) -> list[Rotation]:
        turns = self.per_gate(angles).tolist()
        return [(gate.word, turn) for gate, turn in zip(self.gates, turns, strict=True)]

    def part(self, first: int, stop: int) -> "Circuit":
        """Layers first to stop - 1, on the same angles."""
        gates = tuple(gate for gate in self.gates if first <= gate.layer < stop)
        return Circuit(self.sites, gates, self.symmetries)
