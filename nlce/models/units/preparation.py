"""The circuit that takes a few bit strings to the states of one unit, as Pauli rotations.

It is found backwards. Givens rotations, each of which mixes two basis states, gather the first
state onto one basis state, then the second, and so on. Only amplitudes that are not zero need a
rotation, so a dimer's singlet and triplet take just one.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array
from nlce.models.bare_states import flips
from nlce.models.pauli import Pauli, Rotation, rotated
from nlce.models.units.unit import Unit

# The rotations number about 4^qubits for each state, so larger units are kept off devices.
MOST_UNIT_QUBITS = 6
_NEGLIGIBLE = 1e-11


class Preparation(NamedTuple):
    """The `rotations` take the bit string whose ones are at codes[n] to the unit's state n."""

    codes: list[tuple[int, ...]]
    rotations: list[Rotation]


@cache
def preparation_of(unit: Unit) -> Preparation:
    """The preparation of a unit's states, on qubits that are numbered from 0."""
    states, qubits = unit.qubit_states.astype(complex), sum(unit.spins)
    undoing: list[Rotation] = []
    pivots: list[int] = []

    def turn(row: int, column: int, value: complex) -> None:
        """Apply exp(i·G), where G has this value at [row, column] and is Hermitian."""
        nonlocal states
        if abs(value) > _NEGLIGIBLE:
            steps = list(_as_words(qubits, row, column, value))
            undoing.extend(steps)
            states = rotated(states, steps)

    for number in range(len(states)):
        sizes = np.abs(states[number])
        pivot = int(np.argmax(sizes > 0.7 * sizes.max()))
        pivots.append(pivot)
        for other in np.flatnonzero(sizes > _NEGLIGIBLE).tolist():
            if other != pivot:
                # The ratio of the two amplitudes is first made real, and then turned to zero.
                ratio = states[number, other] / states[number, pivot]
                turn(other, other, -np.angle(ratio**2) / 2)
                ratio = states[number, other] / states[number, pivot]
                turn(pivot, other, -1j * np.arctan(ratio.real))
        turn(pivot, pivot, -np.angle(states[number, pivot] / states[0, pivots[0]]))

    def ones(bits: int) -> tuple[int, ...]:
        return tuple(qubit for qubit in range(qubits) if bits >> qubit & 1)

    # X flips take the empty code to the first pivot, and give every code the same phase.
    shift = [(Pauli("X", word.sites), angle) for word, angle in flips(ones(pivots[0]))]
    backwards = [(word, -angle) for word, angle in reversed(undoing)]
    return Preparation([ones(pivot ^ pivots[0]) for pivot in pivots], shift + backwards)


def _as_words(qubits: int, row: int, column: int, value: complex) -> Iterator[Rotation]:
    """exp(i·G) for G = value·|row⟩⟨column| and its Hermitian mirror, up to a global phase.

    A word P has the coefficient tr(P·G)/2^qubits. For a real or an imaginary value these words all
    commute, so each is one rotation.
    """
    for signs in range(1 << qubits):
        word = Pauli.from_masks(row ^ column, signs)
        element: Array = word.elements(np.array([column]))
        coefficient = (1 + (row != column)) * (value * element[0]).real / 2**qubits
        if word.sites and coefficient:
            yield word, float(coefficient)
