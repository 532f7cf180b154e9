"""The states that a circuit makes with one Pauli word inserted. They span its tangent space.

With the circuit's layers U1 to UL and its start Φ, inserting the word P after l layers gives

    |l, P⟩ = UL ⋯ U(l+1)·P·Ul ⋯ U1·|Φ⟩, l = 0, …, L.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.circuit import Circuit
from quantum.simulators.frame import Frame
from quantum.simulators.statevector import Cores, Simulator

# States are evolved this many at a time, to spare memory.
_BATCH = 32


class Insertion(NamedTuple):
    """A word that acts after this many layers of a circuit. The empty word changes nothing."""

    layer: int
    word: Pauli


NOTHING = Insertion(0, Pauli("", ()))


def words_within(hamiltonian: Hamiltonian, support: int) -> list[Pauli]:
    """Every word that fits on `support` sites joined by bonds."""
    bonds = hamiltonian.bonds
    patches = {frozenset([site]) for site in range(hamiltonian.sites)}
    for _ in range(support - 1):
        patches |= {patch | set(bond) for patch in patches for bond in bonds if patch & set(bond)}
    places = {
        sites
        for patch in patches
        for size in range(1, len(patch) + 1)
        for sites in itertools.combinations(sorted(patch), size)
    }
    return [
        Pauli("".join(letters), sites)
        for sites in sorted(places)
        for letters in itertools.product("XYZ", repeat=len(sites))
    ]


def permuted(
    insertions: Sequence[Insertion], motions: Sequence[Permutation]
) -> tuple[Permutation, ...]:
    """How each of these permutations of the sites permutes the insertions."""
    number = {insertion: index for index, insertion in enumerate(insertions)}
    return tuple(
        tuple(number[old._replace(word=old.word.moved(motion))] for old in insertions)
        for motion in motions
    )


def inserted_states(
    circuit: Circuit,
    frame: Frame,
    start: Array,
    angles: Reals,
    insertions: Sequence[Insertion],
    cores: Cores,
) -> Iterator[Array]:
    """Yield the state for each insertion, a few at a time, as full vectors in rows."""
    for layer, group in itertools.groupby(insertions, key=lambda insertion: insertion.layer):
        before = Simulator(circuit.part(0, layer), frame, cores)
        after = Simulator(circuit.part(layer, circuit.layers), frame, cores)
        words = [word for _, word in group]
        state = frame.decode(before.evolve(angles, frame.encode(start[None])))[0]
        for first in range(0, len(words), _BATCH):
            kicked = np.array([word.apply(state) for word in words[first : first + _BATCH]])
            yield frame.decode(after.evolve(angles, frame.encode(kicked)))
