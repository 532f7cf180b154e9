"""Measuring a mean value, and a matrix element between two states by a Hadamard test."""

import itertools
import math
from collections.abc import Sequence

from nlce.models.pauli import Pauli, Rotation
from quantum.measurement.experiment import Experiment, Form, Product, scaled

# A letter for each qubit that is not read in Z, and the products that this basis measures.
Setting = tuple[dict[int, str], tuple[Product, ...]]


def mean(experiment: Experiment, rotations: Sequence[Rotation], settings: list[Setting]) -> Form:
    """The mean of an operator, given as its `settings`, in the state that the rotations make."""
    return [entry for setting in settings for entry in experiment.measure(rotations, *setting)]


def hadamard_test(
    experiment: Experiment, rotations: Sequence[Rotation], settings: Sequence[Setting]
) -> Form:
    """⟨u|O|v⟩, where the rotations make u if the ancilla is 0 and v if it is 1.

    The ancilla is the last qubit, and starts in |+⟩. In the state (|0⟩|u⟩ + |1⟩|v⟩)/√2, the mean of
    X⊗O is the real part of ⟨u|O|v⟩ and that of Y⊗O the imaginary part.
    """
    ancilla = experiment.qubits - 1
    steps = [(Pauli("Y", (ancilla,)), -math.pi / 4), *rotations]
    form = []
    for (basis, products), (letter, factor) in itertools.product(settings, (("X", 1), ("Y", 1j))):
        joint = tuple(product._replace(signs=(*product.signs, ancilla)) for product in products)
        form += scaled(factor, experiment.measure(steps, basis | {ancilla: letter}, joint))
    return form


def by_ancilla(word: Pauli, ancilla: int, if_zero: float, if_one: float) -> list[Rotation]:
    """A turn about a word by one angle where the ancilla is 0, and by another where it is 1.

    The word turns by the mean of the two, and its product with the ancilla's Z by half their
    difference. For the empty word the first is a global phase, and is left out.
    """
    joint = Pauli(word.letters + "Z", (*word.sites, ancilla))
    common = [(word, (if_zero + if_one) / 2)] if word.sites else []
    return [*common, (joint, (if_zero - if_one) / 2)]
