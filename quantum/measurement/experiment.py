"""Which circuits to run, and how their outcomes add up to matrix elements.

Every element is linear in the outcome probabilities. That one fact serves estimation, error
mitigation, resampling and the sharing out of shots.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.models.pauli import Hamiltonian, Pauli, Rotation
from nlce.models.polarised import prepared
from quantum.circuit import Circuit, Gate
from quantum.simulators.frame import Frame
from quantum.simulators.statevector import Simulator

Matrices = dict[str, Array]
Index = tuple[int, ...]
# A linear combination of an experiment's columns, as pairs of (coefficient, column).
Form = list[tuple[complex, int]]


class Probe(NamedTuple):
    """One measured circuit: rotations on |0…0⟩, and then a reading of Z on every qubit.

    Each two-qubit gate is applied `fold` times, which changes nothing but the noise.
    """

    rotations: tuple[Rotation, ...]
    fold: int = 1


class Product(NamedTuple):
    """One term of an observable: coefficient · Π Z on `signs` · Π |0⟩⟨0| on `zeros`."""

    coefficient: float
    signs: tuple[int, ...]
    zeros: tuple[int, ...] = ()


# A sum of products, all of which one shot reads together.
Observable = tuple[Product, ...]


def groups(operator: Hamiltonian) -> list[tuple[dict[int, str], Observable]]:
    """Gather an operator's terms into groups that can be measured in the same shots.

    Each group is a basis, which gives the letter in which each qubit is read, and the observable
    that its terms add up to. A term joins the first group whose letters it does not contradict.
    """
    found: list[tuple[dict[int, str], list[Product]]] = []
    # Words of one letter share the basis with that letter everywhere.
    for word, coefficient in sorted(operator.terms, key=lambda term: len(set(term[0].letters))):
        wanted = dict(zip(word.sites, word.letters, strict=True))
        if len(set(word.letters)) == 1:
            wanted = dict.fromkeys(range(operator.sites), word.letters[0])
        for basis, products in found:
            if all(basis.get(site, letter) == letter for site, letter in wanted.items()):
                basis.update(wanted)
                products.append(Product(coefficient, word.sites))
                break
        else:
            found.append((wanted, [Product(coefficient, word.sites)]))
    return [(basis, tuple(products)) for basis, products in found]


def evaluate(observable: Observable, z: Array) -> Array:
    """The observable on each outcome, given z[qubit, ...], each qubit's reading of Z."""
    total = np.zeros(z.shape[1:])
    for coefficient, signs, zeros in observable:
        all_zero = ((1 + z[list(zeros)]) / 2).prod(axis=0)
        total += coefficient * z[list(signs)].prod(axis=0) * all_zero
    return total


def readings(outcomes: Integers, qubits: int) -> Reals:
    """Z = ±1 as [qubit, outcome], from outcomes whose bit q is what qubit q has read."""
    result: Reals = 1.0 - 2.0 * (outcomes >> np.arange(qubits)[:, None] & 1)
    return result


class Experiment:
    """A plan of circuits, with the linear map from their outcomes to some named matrices.

    A column is the mean of one observable on one probe. `measure` adds columns, and `element` says
    which combination of them is an element of a matrix. `shapes` has each matrix's shape, and
    `names` the matrix to which each element belongs.

    With zero-noise extrapolation (`zne`), every probe also runs with tripled two-qubit gates. The
    straight line through the two means has 1.5·plain - 0.5·tripled at zero noise.

    `least_doubt` is the part by which a learnt damping may be wrong even in a shallow circuit.
    """

    def __init__(
        self, qubits: int, shapes: dict[str, Index], *, zne: bool = False, least_doubt: float = 0.0
    ) -> None:
        self.qubits, self.shapes, self.least_doubt = qubits, shapes, least_doubt
        self._folds = {1: 1.5, 3: -0.5} if zne else {1: 1.0}
        self._probes: dict[Probe, dict[Observable, int]] = defaultdict(dict)
        self._columns = 0
        self._forms: list[Form] = []
        # For each place in a matrix: the elements that give it, and whether each is conjugated.
        self._places: dict[str, dict[Index, list[tuple[int, bool]]]] = {n: {} for n in shapes}
        self.names: list[str] = []

    def measure(
        self, rotations: Iterable[Rotation], basis: dict[int, str], observable: Observable
    ) -> Form:
        """Plan to measure an observable after `rotations`, and give its mean as a form.

        Each qubit's Z stands for its letter in `basis`. A rotation about Y takes X to Z, and one
        about Z before it takes Y to X. Every qubit gets both, if only by zero, so that all bases
        share one transpiled circuit.
        """
        turns = [
            (Pauli(axis, (site,)), math.pi / 4 * (basis.get(site, "Z") in letters))
            for site in range(self.qubits)
            for axis, letters in (("Z", "Y"), ("Y", "XY"))
        ]
        form: Form = []
        for fold, weight in self._folds.items():
            columns = self._probes[Probe((*rotations, *turns), fold)]
            if observable not in columns:
                columns[observable] = self._columns
                self._columns += 1
            form.append((weight, columns[observable]))
        return form

    def has(self, name: str, index: Index) -> bool:
        """Whether an element already stands at this place of the matrix `name`."""
        return index in self._places[name]

    def element(
        self, name: str, form: Form, indices: Iterable[Index], *, hermitian: bool = False
    ) -> None:
        """Add one measured number to the matrix `name`, at all these equivalent `indices`.

        If `hermitian`, its conjugate stands at the transposed places. Numbers that meet at one
        place are averaged.
        """
        for index in set(indices):
            self._places[name].setdefault(index, []).append((len(self._forms), False))
            if hermitian:
                mirrored = (*index[:-2], index[-1], index[-2])
                self._places[name].setdefault(mirrored, []).append((len(self._forms), True))
        self._forms.append(form)
        self.names.append(name)

    @property
    def probes(self) -> list[Probe]:
        return list(self._probes)

    @property
    def observables(self) -> list[dict[Observable, int]]:
        """For each probe, its observables and their columns."""
        return list(self._probes.values())

    @cached_property
    def design(self) -> scipy.sparse.csr_array:
        """The sparse matrix [element, column] that takes the columns' means to the elements."""
        rows = [row for row, form in enumerate(self._forms) for _ in form]
        values, columns = zip(*(entry for form in self._forms for entry in form), strict=True)
        shape = (len(self._forms), self._columns)
        return scipy.sparse.csr_array((np.array(values, complex), (rows, columns)), shape=shape)

    def matrices(self, elements: Array) -> Matrices:
        """A stack of each matrix, from elements[element, copy]. What is not measured is zero."""
        result = {}
        for name, shape in self.shapes.items():
            stack = np.zeros((*shape, elements.shape[1]), complex)
            for index, sources in self._places[name].items():
                parts = (
                    elements[row].conj() if conjugate else elements[row]
                    for row, conjugate in sources
                )
                stack[index] = sum(parts) / len(sources)
            result[name] = np.moveaxis(stack, -1, 0)
        return result

    def gathered(self, weights: Matrices) -> Reals:
        """For each element, the root of the summed squares of the weights at its places."""
        squares = np.zeros(len(self._forms))
        for name, places in self._places.items():
            for index, sources in places.items():
                for row in {row for row, _ in sources}:
                    squares[row] += abs(weights[name][index]) ** 2
        return np.sqrt(squares)

    def ideal(self) -> tuple[Reals, list[Reals]]:
        """The columns' means without noise, and each probe's covariance for a single shot."""
        means, covariances = np.zeros(self._columns), []
        z = readings(np.arange(1 << self.qubits), self.qubits)
        values: dict[Observable, Array] = {}
        for chances, columns in zip(
            probabilities(self.qubits, self.probes), self.observables, strict=True
        ):
            values |= {
                observable: evaluate(observable, z)
                for observable in columns
                if observable not in values
            }
            table = np.array([values[observable] for observable in columns])
            expected = table @ chances
            means[list(columns.values())] = expected
            covariances.append((table * chances) @ table.T - np.outer(expected, expected))
        return means, covariances


def scaled(factor: complex, form: Form) -> Form:
    return [(factor * value, column) for value, column in form]


def probabilities(qubits: int, probes: Sequence[Probe]) -> Iterable[Reals]:
    """Each probe's exact distribution of outcomes."""
    frame = Frame(qubits)
    start, simulators = frame.encode(prepared(qubits)[None]), {}
    for probe in probes:
        words, angles = zip(*probe.rotations, strict=True)
        if words not in simulators:
            gates = tuple(Gate(word, number, 0) for number, word in enumerate(words))
            simulators[words] = Simulator(Circuit(qubits, gates, ()), frame)
        yield np.abs(frame.decode(simulators[words].evolve(np.array(angles), start))[0]) ** 2
