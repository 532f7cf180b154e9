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
    """One rotation, exp(i·scale·θ[angle]·word), where θ holds the circuit's trained angles.

    `angle` is thus an index, which several gates may share. The product scale·θ[angle] is called
    the gate's turn.
    """

    word: Pauli
    angle: int
    layer: int
    scale: float = 1.0


@dataclass(frozen=True)
class Circuit:
    """A circuit U(θ) is a list of Pauli rotations, in the order in which they act.

    At any angles it commutes with `symmetries`, which are permutations of the sites, the identity
    first. `held` are the terms of H of which the circuit's input is an eigenstate: an adiabatic
    ramp keeps them on from the start.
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
        """Whether every gate flips an even number of spins, and so commutes with ΠZ."""
        return all(gate.word.keeps_parity for gate in self.gates)

    @property
    def two_qubit_gates(self) -> int:
        """The number of CZ gates on a device on which every qubit is coupled to every other.

        A rotation about a word on n sites takes a ladder of n - 1 of them, and that ladder undone.
        """
        return sum(2 * (len(gate.word.sites) - 1) for gate in self.gates)

    @cached_property
    def _ties(self) -> tuple[Integers, Reals]:
        """For each gate, the index of its angle and its scale."""
        indices = np.array([gate.angle for gate in self.gates], dtype=int)
        return indices, np.array([gate.scale for gate in self.gates], dtype=float)

    def per_gate(self, angles: Reals) -> Reals:
        """Give each gate's turn, shape [gates], from the angles, shape [size]."""
        indices, scales = self._ties
        return scales * angles[indices]

    def per_angle(self, gate_gradient: Reals) -> Reals:
        """Convert a gradient by the gates' turns into one by the angles, by the chain rule."""
        indices, scales = self._ties
        return np.bincount(indices, scales * gate_gradient, self.size).astype(float)

    def fitted(self, value: Callable[[Gate], float]) -> Reals:
        """The angles that come closest to turning each gate by its `value`, in least squares."""
        wanted = np.array([value(gate) for gate in self.gates], dtype=float)
        return self.per_angle(wanted) / self.per_angle(self._ties[1])

    def rotations(self, angles: Reals) -> list[Rotation]:
        """The circuit at these angles, as a list of (word, turn)."""
        turns = self.per_gate(angles).tolist()
        return [(gate.word, turn) for gate, turn in zip(self.gates, turns, strict=True)]

    def part(self, first: int, stop: int) -> "Circuit":
        """The circuit of layers `first` to `stop` - 1. It takes the same angles as the whole."""
        gates = tuple(gate for gate in self.gates if first <= gate.layer < stop)
        return Circuit(self.sites, gates, self.symmetries)
