"""Which circuits to run, and how their outcomes add up to matrix elements.

Every element is linear in the outcome probabilities. That one fact serves estimation, error
mitigation, resampling and the sharing out of shots.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlce.arrays import Array, Integers, Reals
from nlce.models.pauli import Hamiltonian, Pauli, Rotation
from nlce.models.polarised import prepared
from quantum.circuit import Circuit, Gate
from quantum.simulators.frame import Frame
from quantum.simulators.statevector import Simulator

Matrices = dict[str, Array]
Index = tuple[int, ...]
# A linear combination of columns.
Form = list[tuple[complex, int]]


class Probe(NamedTuple):
    """Rotations on |0…0⟩, then Z on every qubit. Each two-qubit gate is applied `fold` times."""

    rotations: tuple[Rotation, ...]
    fold: int = 1


class Product(NamedTuple):
    """coefficient · Π Z on `signs` · Π |0⟩⟨0| on `zeros`."""

    coefficient: float
    signs: tuple[int, ...]
    zeros: tuple[int, ...] = ()


Observable = tuple[Product, ...]


def groups(operator: Hamiltonian) -> list[tuple[dict[int, str], Observable]]:
    """The terms, gathered into those that one choice of letter per qubit measures together."""
    found: list[tuple[dict[int, str], list[Product]]] = []
    # Words of one letter share the basis with that letter everywhere.
    for word, coefficient in sorted(operator.terms, key=lambda t: len(set(t[0].letters))):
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
        total += coefficient * z[list(signs)].prod(axis=0) * ((1 + z[list(zeros)]) / 2).prod(axis=0)
    return total


def readings(outcomes: Integers, qubits: int) -> Reals:
    result: Reals = 1.0 - 2.0 * (outcomes >> np.arange(qubits)[:, None] & 1)
    return result


class Experiment:
    """Built up with `measure` and `element`. A column is one observable on one probe."""

    def __init__(self, qubits: int, shapes: dict[str, Index], *, zne: bool = False) -> None:
        self.qubits, self.shapes = qubits, shapes
        self._folds = {1: 1.5, 3: -0.5} if zne else {1: 1.0}
        self._probes: dict[Probe, dict[Observable, int]] = defaultdict(dict)
        self._columns = 0
        self._forms: list[Form] = []
        self._places: dict[str, dict[Index, list[tuple[int, bool]]]] = {n: {} for n in shapes}
        self.names: list[str] = []

    def measure(
        self, rotations: Iterable[Rotation], basis: dict[int, str], observable: Observable
    ) -> Form:
        """The observable's mean, with its Z read as the `basis` letters."""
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
        return index in self._places[name]

    def element(
        self, name: str, form: Form, indices: Iterable[Index], *, hermitian: bool = False
    ) -> None:
        """One measured number, which stands at all these symmetry-equivalent places."""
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
        """Elements = design @ the columns' means."""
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
                parts = (elements[row].conj() if flip else elements[row] for row, flip in sources)
                stack[index] = sum(parts) / len(sources)
            result[name] = np.moveaxis(stack, -1, 0)
        return result

    def ideal(self) -> tuple[Reals, list[Reals]]:
        """The columns' means without noise, and each probe's covariance for a single shot."""
        means, covariances = np.zeros(self._columns), []
        z = readings(np.arange(1 << self.qubits), self.qubits)
        values: dict[Observable, Array] = {}
        for chances, columns in zip(
            probabilities(self.qubits, self.probes), self.observables, strict=True
        ):
            values |= {o: evaluate(o, z) for o in columns if o not in values}
            table = np.array([values[observable] for observable in columns])
            means[list(columns.values())] = own = table @ chances
            covariances.append((table * chances) @ table.T - np.outer(own, own))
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
