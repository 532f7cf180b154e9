"""What can be measured: a cluster's subspace, and a ring's states with inserted operators."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.boxes import Box
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.reduction.effective import block_diagonalise
from nlce.reduction.embedding import embed
from nlce.subspace import Solution, Subspace
from quantum.circuit import Rotation, flip
from quantum.measurement.experiment import Experiment, Form, Matrices, Product, groups, scaled
from quantum.rings.preparation import Insertion, Preparation
from quantum.training.costs import Cost
from quantum.training.starts import Trained
from quantum.training.targets import StateTarget

_QUARTER = math.pi / 4
# A basis, and the products that it measures.
Setting = tuple[dict[int, str], tuple[Product, ...]]


class Subject(Protocol):
    @property
    def angles(self) -> Reals: ...

    def experiment(self, *, zne: bool) -> Experiment: ...

    def effect(self, matrices: Matrices) -> Array:
        """The numbers that the shots are to make precise, scaled so that errors add in squares."""

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment: ...

    def costs(self, matrices: Matrices) -> Reals:
        """The cost as [copy, point]."""

    def simulated_cost(self) -> Cost: ...


def _mean(experiment: Experiment, rotations: Sequence[Rotation], settings: list[Setting]) -> Form:
    return [entry for setting in settings for entry in experiment.measure(rotations, *setting)]


def _hadamard(
    experiment: Experiment, rotations: Sequence[Rotation], settings: Sequence[Setting]
) -> Form:
    """⟨u|O|v⟩ in the state (|0⟩|u⟩ + |1⟩|v⟩)/√2, the ancilla being the last qubit."""
    ancilla = experiment.qubits - 1
    steps = [(Pauli("Y", (ancilla,)), -_QUARTER), *rotations]
    form = []
    for (basis, products), (letter, factor) in itertools.product(settings, (("X", 1), ("Y", 1j))):
        joint = tuple(p._replace(signs=(*p.signs, ancilla)) for p in products)
        form += scaled(factor, experiment.measure(steps, basis | {ancilla: letter}, joint))
    return form


def _by_ancilla(word: Pauli, ancilla: int, zero: float, one: float) -> list[Rotation]:
    """A turn by one angle where the ancilla is 0, and by another where it is 1."""
    joint = Pauli(word.letters + "Z", (*word.sites, ancilla))
    return [(word, (zero + one) / 2)] * bool(word.sites) + [(joint, (zero - one) / 2)]


def _superposed(a: int, b: int, c: complex) -> list[Rotation]:
    """Makes (Φa + c·Φb)/√2, for a < b."""
    phase = Pauli("Z", (b - 1,)), -float(np.angle(c)) / 2
    if a == 0:
        return [(Pauli("Y", (b - 1,)), -_QUARTER), phase]
    return [flip(a - 1), (Pauli("YX", (a - 1, b - 1)), _QUARTER), phase]


@dataclass(frozen=True)
class ClusterSubject:
    """A trained cluster. `boxes` are those that it stands for in an expansion, with net weights."""

    trained: Trained
    excited: bool
    variance: bool = False
    two_unitaries: bool = False
    boxes: tuple[tuple[Box, int], ...] = ()

    @property
    def angles(self) -> Reals:
        return self.trained.angles

    @property
    def _operator(self) -> Hamiltonian:
        return self.trained.cluster.hamiltonian

    @property
    def _size(self) -> int:
        return self._operator.sites + 1 if self.excited else 1

    def _images(self, *states: int) -> list[tuple[int, ...]]:
        return [tuple(a and p[a - 1] + 1 for a in states) for p in self.trained.circuit.symmetries]

    def _between(
        self, experiment: Experiment, body: list[Rotation], a: int, b: int, settings: list[Setting]
    ) -> Form:
        """⟨Φa|U†·O·U|Φb⟩ for a ≤ b."""
        if a == b:
            return _mean(experiment, [flip(a - 1), *body] if a else body, settings)
        parts = (
            (c, _mean(experiment, [*_superposed(a, b, c), *body], settings))
            for c in (1, -1, 1j, -1j)
        )
        return [entry for c, form in parts for entry in scaled(np.conj(c) / 2, form)]

    def _across(self, experiment: Experiment, b: int, settings: list[Setting]) -> Form:
        """⟨Φ0|Ug†·O·U|Φb⟩ between the two unitaries, by a Hadamard test."""
        circuit, ancilla = self.trained.circuit, self._operator.sites
        steps = _by_ancilla(flip(b - 1)[0], ancilla, 0, flip(0)[1]) if b else []
        turns = circuit.per_gate(self.trained.ground), circuit.per_gate(self.angles)
        for gate, zero, one in zip(circuit.gates, *turns, strict=True):
            steps += _by_ancilla(gate.word, ancilla, float(zero), float(one))
        return _hadamard(experiment, steps, settings)

    def experiment(self, *, zne: bool) -> Experiment:
        size, sites, parity = self._size, self._operator.sites, self._operator.keeps_parity
        shapes: dict[str, tuple[int, ...]]
        shapes = dict.fromkeys(("hamiltonian", "overlap", "metric"), (size, size))
        shapes |= {"spin": (sites + 1, size, size), "phase": (1,)}
        experiment = Experiment(sites + self.two_unitaries, shapes, zne=zne)
        bodies = [self.trained.circuit.rotations(x) for x in (self.trained.ground, self.angles)]

        def add(name: str, index: tuple[int, ...], settings: list[Setting]) -> None:
            *_, a, b = index
            if not experiment.has(name, index):
                if self.two_unitaries and a == 0 < b:
                    form = self._across(experiment, b, settings)
                else:
                    form = self._between(experiment, bodies[b > 0], a, b, settings)
                experiment.element(name, form, self._images(*index), hermitian=True)

        x_basis = dict.fromkeys(range(sites), "X")
        for a, b in itertools.combinations_with_replacement(range(size), 2):
            crossing = a == 0 < b
            if not (parity and crossing):
                add("hamiltonian", (a, b), groups(self._operator))
            if self.two_unitaries and crossing and not parity:
                add("metric", (a, b), [({}, (Product(1.0, ()),))])
            for site in range(sites if self.excited and (crossing or not parity) else 0):
                add("spin", (site + 1, a, b), [(x_basis, (Product(1.0, (site,)),))])
        if self.excited:
            self._add_overlaps(experiment, bodies)
        return experiment

    def _add_overlaps(self, experiment: Experiment, bodies: list[list[Rotation]]) -> None:
        """conj⟨Φ0|ψ⟩·⟨Φj|ψ⟩ is ⟨X + iY⟩/2 on site j, over the shots in which the rest read 0."""
        sites, parity = tuple(range(self._operator.sites)), self._operator.keeps_parity
        nothing = (Product(1.0, (), sites),)
        for j, i in itertools.product(range(self._size), repeat=2):
            if experiment.has("overlap", (j, i)) or (parity and (i == 0) != (j == 0)):
                continue
            single = (Product(1.0, (j - 1,), tuple(s for s in sites if s != j - 1)),)
            parts = [(0.5, {j - 1: "X"}, single), (0.5j, {j - 1: "Y"}, single)]
            phases = (1, -1) if parity else (1, -1, 1j, -1j)
            starts = (
                [(2 * np.conj(c) / len(phases), _superposed(0, i, c)) for c in phases]
                if i
                else [(1, [])]
            )
            form = [
                entry
                for weight, start in starts
                for factor, basis, products in (parts if j else [(1.0, {}, nothing)])
                for entry in scaled(
                    weight * factor, experiment.measure([*start, *bodies[i > 0]], basis, products)
                )
            ]
            experiment.element("overlap", form, self._images(j, i))
        if self.two_unitaries:
            experiment.element("phase", self._across(experiment, 0, [({}, nothing)]), [(0,)])

    def subspace(self, matrices: Matrices) -> Subspace:
        overlap = matrices["overlap"].copy() if self.excited else np.ones((1, 1))
        if self.two_unitaries:  # bring both unitaries' columns to one common factor
            overlap[:, 1:] *= overlap[0, 0] / matrices["phase"][0].conj()
        subspace = Subspace(
            overlap, matrices["hamiltonian"], np.eye(self._size) + matrices["metric"]
        )
        if not self.excited:
            return subspace
        return replace(subspace, transition=(matrices["spin"][1:] @ subspace.ground_vector()).T)

    def solution(self, stacks: Matrices) -> Solution:
        """From stacks that hold the measured matrices and then their resampled copies."""
        copies = range(len(stacks["hamiltonian"]))
        first, *rest = (self.subspace({name: m[n] for name, m in stacks.items()}) for n in copies)
        return Solution(first, replicas=tuple(rest))

    def effect(self, matrices: Matrices) -> Array:
        effective = block_diagonalise(self.subspace(matrices), real=self._operator.is_real)
        if not self.excited:
            weight = sum(w / box.cluster.model.lattice.cell_sites for box, w in self.boxes)
            return np.array([effective.ground_energy * (weight if self.boxes else 1)])
        matrix = effective.matrix
        if self.boxes:  # by Parseval, the amplitudes' error is the rms error of omega
            lattice = self.trained.cluster.model.lattice
            matrix = embed(lattice, [(box, w, matrix) for box, w in self.boxes]).amplitudes
        result: Array = matrix.ravel() / math.sqrt(matrix.shape[-1])
        return result

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        shapes = dict.fromkeys(("hamiltonian", "squared"), (len(points), self._size, self._size))
        experiment = Experiment(self._operator.sites, dict(shapes), zne=zne)
        operators = {"hamiltonian": groups(self._operator)}
        if self.variance:
            operators["squared"] = groups(self._operator.squared())
        for (n, angles), (name, settings) in itertools.product(
            enumerate(points), operators.items()
        ):
            body = self.trained.circuit.rotations(angles)
            for a, b in itertools.combinations_with_replacement(range(self._size), 2):
                coupled = (
                    self.variance
                    and name == "hamiltonian"
                    and (a or not self._operator.keeps_parity)
                )
                if (a == b or coupled) and not experiment.has(name, (n, a, b)):
                    form = self._between(experiment, body, a, b, settings)
                    places = [(n, *image) for image in self._images(a, b)]
                    experiment.element(name, form, places, hermitian=True)
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        result: Reals = np.trace(
            matrices["squared" if self.variance else "hamiltonian"], 0, 2, 3
        ).real
        if self.variance:
            result = result - (np.abs(matrices["hamiltonian"]) ** 2).sum(axis=(2, 3))
        return result

    def simulated_cost(self) -> Cost:
        target = StateTarget(self.trained.circuit, self._operator)
        return target.cost(ground=True, excited=self.excited, variance=self.variance)


@dataclass(frozen=True)
class RingSubject:
    """The matrices between a circuit's states with insertions. `shifts` permute those states."""

    preparation: Preparation
    angles: Reals
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool = False

    def _steps(self, angles: Reals, extra: list[tuple[int, list[Rotation]]]) -> list[Rotation]:
        steps, circuit = list(self.preparation.rotations), self.preparation.circuit
        for layer in range(circuit.layers + 1):
            steps += [rotation for at, rotations in extra if at == layer for rotation in rotations]
            steps += circuit.part(layer, layer + 1).rotations(angles)
        return steps

    def experiment(self, *, zne: bool) -> Experiment:
        size, operator = len(self.insertions), self.preparation.hamiltonian
        shapes = dict.fromkeys(("hamiltonian", "norm"), (size, size))
        experiment = Experiment(operator.sites + (size > 1), dict(shapes), zne=zne)
        settings, half = groups(operator), math.pi / 2
        for (a, bra), (b, ket) in itertools.combinations_with_replacement(
            enumerate(self.insertions), 2
        ):
            if experiment.has("hamiltonian", (a, b)):
                continue
            places = [(shift[a], shift[b]) for shift in self.shifts]
            if a == b:
                steps = self._steps(
                    self.angles, [(bra.layer, [(bra.word, half)] * bool(bra.word.sites))]
                )
                experiment.element("hamiltonian", _mean(experiment, steps, settings), places)
                continue
            # A quarter turn inserts i·word.
            controlled = [
                (at.layer, _by_ancilla(at.word, operator.sites, *turns))
                for at, turns in ((bra, (half, 0.0)), (ket, (0.0, half)))
            ]
            steps = self._steps(self.angles, controlled)
            experiment.element(
                "hamiltonian", _hadamard(experiment, steps, settings), places, hermitian=True
            )
            if not self.orthonormal:
                alone = [(basis, (Product(1 / len(settings), ()),)) for basis, _ in settings]
                experiment.element(
                    "norm", _hadamard(experiment, steps, alone), places, hermitian=True
                )
        return experiment

    def effect(self, matrices: Matrices) -> Array:
        # A level feels an error in the norm times its energy.
        norm = self.preparation.hamiltonian.norm_bound / 2 * matrices["norm"]
        return np.append(matrices["hamiltonian"], norm) / math.sqrt(len(self.insertions))

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        operator = self.preparation.hamiltonian
        experiment = Experiment(operator.sites, {"energy": (len(points),)}, zne=zne)
        for n, angles in enumerate(points):
            experiment.element(
                "energy", _mean(experiment, self._steps(angles, []), groups(operator)), [(n,)]
            )
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        result: Reals = matrices["energy"].real
        return result

    def simulated_cost(self) -> Cost:
        return self.preparation.cost()
