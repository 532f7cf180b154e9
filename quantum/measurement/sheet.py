"""All circuits of one batch of shots: an experiment's probes, and those that calibrate them.

Two probes calibrate the readout: all qubits in 0, and all in 1. The others learn the noise of the
gates. They are the experiment's own circuits with every angle set to zero, so the device runs the
same gates, but their answer is known at any size: a qubit comes out as it went in. How much of that
is lost tells how much each qubit's reading is damped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers
from nlce.models.bare_states import flips
from nlce.models.pauli import Pauli
from quantum.measurement.experiment import Experiment, Probe

_QUARTER = math.pi / 4
# The turns about Y that prepare the two eigenstates of Z and of X, and the turn before reading
# each.
_EIGENSTATES = {"Z": ((0.0, -2 * _QUARTER), 0.0), "X": ((-_QUARTER, _QUARTER), _QUARTER)}


class Lesson(NamedTuple):
    """Two probes of one family, numbered `plus` and `plus` + 1, in which all qubits read +1 and -1.

    The letter is Z, or X, whose contrast stands for that of Y as well.
    """

    family: int
    letter: str
    plus: int


def with_calibration(experiment: Experiment) -> list[Probe]:
    """The experiment's probes, then two for the readout: all qubits in 0, and all in 1."""
    ones = flips(range(experiment.qubits))
    return [*experiment.probes, Probe(tuple((word, 0.0) for word, _ in ones)), Probe(tuple(ones))]


def families_of(probes: Sequence[Probe]) -> Integers:
    """Number the probes' families in order of appearance. A family differs in its angles alone."""
    numbers: dict[tuple[tuple[Pauli, ...], int], int] = {}
    shapes = ((tuple(word for word, _ in probe.rotations), probe.fold) for probe in probes)
    return np.array([numbers.setdefault(shape, len(numbers)) for shape in shapes])


@dataclass(frozen=True)
class Sheet:
    """A batch's probes: the experiment's, two for the readout and, if it `learns`, the lessons."""

    experiment: Experiment
    learns: bool

    @property
    def measured(self) -> int:
        """The number of the experiment's own probes."""
        return len(self.experiment.observables)

    @cached_property
    def _aligned(self) -> list[Probe]:
        return [
            _with_first_layer(probe, self.experiment.qubits) for probe in self.experiment.probes
        ]

    @cached_property
    def families(self) -> Integers:
        """The family of each of the experiment's probes."""
        return families_of(self._aligned)

    @cached_property
    def are_transverse(self) -> Integers:
        """Whether a qubit is read in X or Y, as [probe of the experiment, qubit]."""
        last = [probe.rotations[1 - 2 * self.experiment.qubits :: 2] for probe in self._aligned]
        return np.array([[int(angle != 0) for _, angle in turns] for turns in last])

    @cached_property
    def are_in_y(self) -> Integers:
        """Whether a qubit is read in Y, as [probe of the experiment, qubit]."""
        last = [probe.rotations[-2 * self.experiment.qubits :: 2] for probe in self._aligned]
        return np.array([[int(angle != 0) for _, angle in turns] for turns in last])

    @cached_property
    def lessons(self) -> list[Lesson]:
        """A lesson for each letter in which a family is read."""
        needed = {
            (family, "ZX"[is_transverse])
            for family, row in zip(self.families.tolist(), self.are_transverse, strict=True)
            for is_transverse in row
            if self.learns
        }
        first = self.measured + 2
        return [Lesson(*pair, first + 2 * number) for number, pair in enumerate(sorted(needed))]

    @cached_property
    def probes(self) -> list[Probe]:
        qubits, found = (
            self.experiment.qubits,
            [*self._aligned, *with_calibration(self.experiment)[-2:]],
        )
        for family, letter, _ in self.lessons:
            model = self._aligned[int(np.argmax(self.families == family))]
            preparing, reading = _EIGENSTATES[letter]
            for turn in preparing:
                angles = np.zeros(len(model.rotations))
                angles[: 2 * qubits : 2], angles[1 - 2 * qubits :: 2] = turn, reading
                words = (word for word, _ in model.rotations)
                found.append(Probe(tuple(zip(words, angles.tolist(), strict=True)), model.fold))
        return found

    def __len__(self) -> int:
        return self.measured + 2 + 2 * len(self.lessons)

    def padded(self, shots: Integers) -> Integers:
        """The shots of a batch, with none for any lessons that it lacks."""
        return np.pad(shots, (0, len(self) - len(shots)))


def _with_first_layer(probe: Probe, qubits: int) -> Probe:
    """The same probe, begun by a turn about Y and one about Z on every qubit.

    These take up the turns with which it starts. Probes that start on different qubits then share
    one family, and so one transpiled circuit and one lesson.
    """
    turns: dict[Pauli, float] = {}
    for word, angle in probe.rotations[: -2 * qubits]:
        is_first = word.letters == "Y" or (word.letters == "Z" and Pauli("Y", word.sites) in turns)
        if word in turns or not is_first:
            break
        turns[word] = angle
    words = (Pauli(letter, (qubit,)) for qubit in range(qubits) for letter in "YZ")
    layer = tuple((word, turns.get(word, 0.0)) for word in words)
    return Probe(layer + probe.rotations[len(turns) :], probe.fold)
