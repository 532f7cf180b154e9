"""Measuring the subspace of a cluster: the matrices of `nlce.subspace.Subspace`, from shots.

`zne` asks for the further circuits of zero-noise extrapolation. PCAT is the projective
cluster-additive transformation, which makes the effective Hamiltonian from these matrices.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.scheme import Embedding
from nlce.models.pauli import Hamiltonian, Rotation
from nlce.models.reference import BareStates
from nlce.reduction.effective import block_diagonalise
from nlce.reduction.embedding import embed
from nlce.subspace import Solution, Subspace
from quantum.measurement.experiment import Experiment, Form, Matrices, Product, groups, scaled
from quantum.measurement.interference import Setting, by_ancilla, hadamard_test, mean
from quantum.training.costs import Cost
from quantum.training.starts import Trained
from quantum.training.targets import StateTarget

_PHASES = (1, -1, 1j, -1j)


@dataclass(frozen=True)
class ClusterSubject:
    """A cluster's trained circuit U, whose states χa = U·Φa are to be measured.

    `variance` says that this was its cost. With `two_unitaries`, χ0 has angles of its own.
    `embeddings` are those that the cluster stands for in an expansion; they weigh its shots.
    """

    trained: Trained
    bare: BareStates
    variance: bool = False
    two_unitaries: bool = False
    embeddings: tuple[Embedding, ...] = ()

    @property
    def angles(self) -> Reals:
        return self.trained.angles

    @property
    def _hamiltonian(self) -> Hamiltonian:
        return self.trained.cluster.hamiltonian

    def _images(self, *states: int) -> list[tuple[int, ...]]:
        """The indices of all elements that the circuit's symmetries make equal to this one."""
        symmetries = self.trained.circuit.symmetries
        return [tuple(self.bare.moved(state, motion) for state in states) for motion in symmetries]

    def _between(
        self, experiment: Experiment, body: list[Rotation], a: int, b: int, settings: list[Setting]
    ) -> Form:
        """⟨Φa|U†·O·U|Φb⟩ for a ≤ b, U being the `body` and O the operator of the `settings`.

        Off the diagonal it is ½·Σc conj(c)·⟨O⟩ over the inputs (Φa + c·Φb)/√2, with c = ±1, ±i.
        """
        if a == b:
            return mean(experiment, [*self.bare.circuit(a), *body], settings)
        form = []
        for phase in _PHASES:
            rotations = [*self.bare.superposition(a, b, phase), *body]
            form += scaled(np.conj(phase) / 2, mean(experiment, rotations, settings))
        return form

    def _across(self, experiment: Experiment, b: int, settings: list[Setting]) -> Form:
        """⟨χ0|O·U|Φb⟩ where χ0 has angles of its own, by a Hadamard test."""
        circuit, ancilla = self.trained.circuit, self._hamiltonian.sites
        steps = [
            step
            for word, turn in self.bare.circuit(b)
            for step in by_ancilla(word, ancilla, 0, turn)
        ]
        turns = circuit.per_gate(self.trained.ground), circuit.per_gate(self.angles)
        for gate, of_ground, of_band in zip(circuit.gates, *turns, strict=True):
            steps += by_ancilla(gate.word, ancilla, float(of_ground), float(of_band))
        return hadamard_test(experiment, steps, settings)

    def experiment(self, *, zne: bool) -> Experiment:
        """The circuits for "hamiltonian", "overlap", "metric" less 1, and "spin" and "phase".

        spin[j + 1, a, b] is ⟨χa|Xj|χb⟩, and phase[0] links the overlaps of two unitaries. Elements
        that parity forbids are not measured, and those that a symmetry relates only once.
        """
        size, sites = len(self.bare), self._hamiltonian.sites
        shapes: dict[str, tuple[int, ...]]
        shapes = dict.fromkeys(("hamiltonian", "overlap", "metric"), (size, size))
        shapes |= {"spin": (sites + 1, size, size), "phase": (1,)}
        experiment = Experiment(sites + self.two_unitaries, shapes, zne=zne)
        # The first body acts on the reference, and the second on the states with a particle.
        bodies = [
            self.trained.circuit.rotations(angles) for angles in (self.trained.ground, self.angles)
        ]

        def add(name: str, index: tuple[int, ...], settings: list[Setting]) -> None:
            """Measure the element at `index`, unless a symmetry has already given it."""
            *_, a, b = index
            if not experiment.has(name, index):
                if self.two_unitaries and a == 0 < b:
                    form = self._across(experiment, b, settings)
                else:
                    form = self._between(experiment, bodies[b > 0], a, b, settings)
                experiment.element(name, form, self._images(*index), hermitian=True)

        x_basis, has_parity = dict.fromkeys(range(sites), "X"), self._hamiltonian.keeps_parity
        for a, b in itertools.combinations_with_replacement(range(size), 2):
            changes_parity = a == 0 < b
            if not (has_parity and changes_parity):
                add("hamiltonian", (a, b), groups(self._hamiltonian))
            if self.two_unitaries and changes_parity and not has_parity:
                add("metric", (a, b), [({}, (Product(1.0, ()),))])
            if self.bare.particles and (changes_parity or not has_parity):
                for site in range(sites):
                    add("spin", (site + 1, a, b), [(x_basis, (Product(1.0, (site,)),))])
        if self.bare.particles:
            self._add_overlaps(experiment, bodies)
        return experiment

    def _add_overlaps(self, experiment: Experiment, bodies: list[list[Rotation]]) -> None:
        """Measure overlap[j, i] times conj(overlap[0, 0]), a common factor that PCAT ignores.

        For any state ψ, conj⟨Φ0|ψ⟩·⟨Φj|ψ⟩ is ⟨X + iY⟩/2 on the site of particle j, over the shots
        in which all other qubits read 0. For j = 0 it is the chance that all read 0. The inputs
        (Φ0 + c·Φi)/√2 then pick out the part that is linear in Φi, so no ancilla is needed.
        """
        sites, has_parity = tuple(range(self._hamiltonian.sites)), self._hamiltonian.keeps_parity
        all_zero = (Product(1.0, (), sites),)
        phases = _PHASES[:2] if has_parity else _PHASES
        for j, i in itertools.product(range(len(self.bare)), repeat=2):
            if experiment.has("overlap", (j, i)) or (has_parity and (i == 0) != (j == 0)):
                continue
            readings: list[tuple[complex, Setting]] = [(1.0, ({}, all_zero))]
            if j:
                alone = (Product(1.0, (j - 1,), tuple(site for site in sites if site != j - 1)),)
                readings = [(0.5, ({j - 1: "X"}, alone)), (0.5j, ({j - 1: "Y"}, alone))]
            inputs: list[tuple[complex, list[Rotation]]] = [(1, self.bare.circuit(0))]
            if i:
                inputs = [
                    (2 * np.conj(phase) / len(phases), self.bare.superposition(0, i, phase))
                    for phase in phases
                ]
            form = []
            for (weight, start), (factor, setting) in itertools.product(inputs, readings):
                measured = experiment.measure([*start, *bodies[i > 0]], *setting)
                form += scaled(weight * factor, measured)
            experiment.element("overlap", form, self._images(j, i))
        if self.two_unitaries:
            experiment.element("phase", self._across(experiment, 0, [({}, all_zero)]), [(0,)])

    def subspace(self, matrices: Matrices) -> Subspace:
        """The subspace that one set of measured matrices describes."""
        overlap = matrices["overlap"].copy() if self.bare.particles else np.ones((1, 1))
        if self.two_unitaries:  # bring both unitaries' columns to one common factor
            overlap[:, 1:] *= overlap[0, 0] / matrices["phase"][0].conj()
        metric = np.eye(len(self.bare)) + matrices["metric"]
        subspace = Subspace(overlap, matrices["hamiltonian"], metric)
        if not self.bare.particles:
            return subspace
        return replace(subspace, transition=(matrices["spin"][1:] @ subspace.ground_vector()).T)

    def solution(self, stacks: Matrices) -> Solution:
        """The solution from stacks that hold the measured matrices, and then resampled copies."""
        measured, *replicas = (
            self.subspace({name: stack[copy] for name, stack in stacks.items()})
            for copy in range(len(stacks["hamiltonian"]))
        )
        return Solution(measured, replicas=tuple(replicas))

    def effect(self, matrices: Matrices) -> Array:
        """The cluster's part in the hopping amplitudes or, without a band, in the energy."""
        effective = block_diagonalise(self.subspace(matrices), real=self._hamiltonian.is_real)
        lattice = self.trained.cluster.model.lattice
        if not self.bare.particles:
            weight = sum(embedding.weight / lattice.cell_sites for embedding in self.embeddings)
            return np.array([effective.ground_energy * (weight if self.embeddings else 1)])
        matrix = effective.matrix
        if self.embeddings:  # by Parseval's theorem, the amplitudes' error is the rms error of ω
            matrix = embed(lattice, [(where, matrix) for where in self.embeddings]).amplitudes
        result: Array = matrix.ravel() / math.sqrt(matrix.shape[-1])
        return result

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        """The circuits that measure the cost at each set of angles in `points`.

        The trace needs the diagonal of H. The variance also needs its other elements, and the
        diagonal of H².
        """
        size = len(self.bare)
        shapes = dict.fromkeys(("hamiltonian", "squared"), (len(points), size, size))
        experiment = Experiment(self._hamiltonian.sites, dict(shapes), zne=zne)
        operators = {"hamiltonian": groups(self._hamiltonian)}
        if self.variance:
            operators["squared"] = groups(self._hamiltonian.squared())
        for point, angles in enumerate(points):
            body = self.trained.circuit.rotations(angles)
            for name, settings in operators.items():
                needs_all = self.variance and name == "hamiltonian"
                for a, b in itertools.combinations_with_replacement(range(size), 2):
                    is_allowed = a > 0 or not self._hamiltonian.keeps_parity
                    is_needed = a == b or (needs_all and is_allowed)
                    if is_needed and not experiment.has(name, (point, a, b)):
                        form = self._between(experiment, body, a, b, settings)
                        places = [(point, *image) for image in self._images(a, b)]
                        experiment.element(name, form, places, hermitian=True)
        return experiment

    def costs(self, matrices: Matrices) -> Reals:
        """The trace of H over the χ, or the variance tr H² - Σab |⟨χa|H|χb⟩|², as [copy, point]."""
        traced = matrices["squared" if self.variance else "hamiltonian"]
        result: Reals = np.trace(traced, axis1=2, axis2=3).real
        if self.variance:
            result = result - (np.abs(matrices["hamiltonian"]) ** 2).sum(axis=(2, 3))
        return result

    def simulated_cost(self) -> Cost:
        target = StateTarget(self.trained.circuit, self._hamiltonian, self.bare)
        return target.cost(variance=self.variance)
