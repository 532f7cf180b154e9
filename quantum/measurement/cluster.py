"""Measuring the subspace of a cluster: the matrices of `nlce.subspace.Subspace`, from shots.

`zne` asks for the further circuits of zero-noise extrapolation. PCAT is the projective
cluster-additive transformation, which makes the effective Hamiltonian from these matrices.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.scheme import Embedding
from nlce.geometry.isometry import Permutation
from nlce.models.bare_states import BareStates, flips
from nlce.models.pauli import Hamiltonian, Rotation
from nlce.models.spins import qubits_of
from nlce.reduction.effective import EffectiveHamiltonian, block_diagonalise
from nlce.reduction.embedding import Hopping, Slots, embed
from nlce.reduction.sums import completed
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

    @cached_property
    def symmetries(self) -> list[Permutation]:
        """The circuit's symmetries that give all bare states one phase, so that elements agree."""
        phases = ((motion, self.bare.phases(motion)) for motion in self.trained.circuit.symmetries)
        return [
            motion
            for motion, gained in phases
            if gained is not None and np.allclose(gained, gained[0])
        ]

    def _images(self, *states: int) -> list[tuple[int, ...]]:
        """The indices of all elements that the circuit's symmetries make equal to this one."""
        return [
            tuple(self.bare.moved(state, motion) for state in states) for motion in self.symmetries
        ]

    @cached_property
    def _sectors(self) -> tuple[int, ...]:
        return self.bare.sectors(self._hamiltonian)

    def _can_link(self, letter: str, a: int, b: int) -> bool:
        """Whether the conserved Sz or parity lets one spin's letter have an element ⟨χa|·|χb⟩."""
        return not any(self._sectors) or abs(self._sectors[a] - self._sectors[b]) == (letter != "Z")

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

    def _across(
        self,
        experiment: Experiment,
        b: int,
        settings: list[Setting],
        after: Sequence[Rotation] = (),
    ) -> Form:
        """⟨χ0|O·U|Φb⟩ by a Hadamard test, as χ0 has its own angles. O is read `after` gates."""
        circuit, ancilla = self.trained.circuit, self._hamiltonian.sites
        steps = [
            step
            for word, turn in flips(self.bare.code(b))
            for step in by_ancilla(word, ancilla, 0, turn)
        ]
        steps += self.bare.preparation
        turns = circuit.per_gate(self.trained.ground), circuit.per_gate(self.angles)
        for gate, of_ground, of_band in zip(circuit.gates, *turns, strict=True):
            steps += by_ancilla(gate.word, ancilla, float(of_ground), float(of_band))
        return hadamard_test(experiment, [*steps, *after], settings)

    def experiment(self, *, zne: bool) -> Experiment:
        """The circuits for "hamiltonian", "overlap", "metric" less 1, and "spin" and "phase".

        spin[j, letter, a, b] is ⟨χa|σ|χb⟩ for that letter of site j, and phase[0] links the
        overlaps of two unitaries. Elements that Sz or parity forbids are not measured, and those
        that a symmetry relates only once.
        """
        size, sites, letters = len(self.bare), self._hamiltonian.sites, self.bare.probe_letters
        shapes: dict[str, tuple[int, ...]]
        shapes = dict.fromkeys(("hamiltonian", "overlap", "metric"), (size, size))
        shapes |= {"spin": (len(self.bare.spins), len(letters), size, size), "phase": (1,)}
        experiment = Experiment(sites + self.two_unitaries, shapes, zne=zne)
        # The first body acts on the reference, and the second on the states with a particle.
        bodies = [
            self.trained.circuit.rotations(angles) for angles in (self.trained.ground, self.angles)
        ]

        of_sites = qubits_of(self.bare.spins)
        site_of = np.repeat(np.arange(len(of_sites)), self.bare.spins).tolist()

        def add(name: str, index: tuple[int, ...], settings: list[Setting]) -> None:
            """Measure the element at `index`, unless a symmetry has already given it."""
            *probe, a, b = index
            if experiment.has(name, index):
                return
            if self.two_unitaries and a == 0 < b:
                form = self._across(experiment, b, settings)
            else:
                form = self._between(experiment, bodies[b > 0], a, b, settings)
            images = self._images(a, b)
            if probe:
                site, letter = probe
                moved = (site_of[motion[of_sites[site][0]]] for motion in self.symmetries)
                images = [(at, letter, *image) for at, image in zip(moved, images, strict=True)]
            experiment.element(name, form, images, hermitian=True)

        for a, b in itertools.combinations_with_replacement(range(size), 2):
            if self._sectors[a] == self._sectors[b]:
                add("hamiltonian", (a, b), groups(self._hamiltonian))
                if self.two_unitaries and a == 0 < b:
                    add("metric", (a, b), [({}, (Product(1.0, ()),))])
            # Only the elements that involve the ground state's sector are needed.
            if (self.bare.particles or len(letters) > 1) and 0 in (
                self._sectors[a],
                self._sectors[b],
            ):
                for (number, letter), site in itertools.product(
                    enumerate(letters), range(len(of_sites))
                ):
                    if self._can_link(letter, a, b):
                        total = tuple(Product(1.0, (qubit,)) for qubit in of_sites[site])
                        add(
                            "spin",
                            (site, number, a, b),
                            [(dict.fromkeys(range(sites), letter), total)],
                        )
        if self.bare.particles:
            self._add_overlaps(experiment, bodies)
        return experiment

    def _add_overlaps(self, experiment: Experiment, bodies: list[list[Rotation]]) -> None:
        """Measure overlap[j, i] times conj(overlap[0, 0]), a common factor that PCAT ignores.

        Undoing the preparation takes each bare state to its code. For any state ψ,
        conj⟨Φ0|ψ⟩·⟨Φj|ψ⟩ is then the mean of Π(X + iY)/2 over the qubits of code j, in the shots in
        which all other qubits read 0. For j = 0 it is the chance that all read 0. The inputs (Φ0 +
        c·Φi)/√2 pick out the part that is linear in Φi, so no ancilla is needed.
        """
        qubits = tuple(range(self._hamiltonian.sites))
        undoing = [(word, -turn) for word, turn in reversed(self.bare.preparation)]
        for j, i in itertools.product(range(len(self.bare)), repeat=2):
            if experiment.has("overlap", (j, i)) or self._sectors[j] != self._sectors[i]:
                continue
            code = self.bare.code(j)
            alone = (Product(1.0, code, tuple(qubit for qubit in qubits if qubit not in code)),)
            readings: list[tuple[complex, Setting]] = [
                (
                    1j ** letters.count("Y") / 2 ** len(code),
                    (dict(zip(code, letters, strict=True)), alone),
                )
                for letters in itertools.product("XY", repeat=len(code))
            ]
            inputs: list[tuple[complex, list[Rotation]]] = [(1, self.bare.circuit(0))]
            if i:
                # Outside the ground state's sector there is no part in conj(c) to be cancelled.
                phases = _PHASES[:2] if self._sectors[i] else _PHASES
                inputs = [
                    (2 * np.conj(phase) / len(phases), self.bare.superposition(0, i, phase))
                    for phase in phases
                ]
            form = []
            for (weight, start), (factor, setting) in itertools.product(inputs, readings):
                measured = experiment.measure([*start, *bodies[i > 0], *undoing], *setting)
                form += scaled(weight * factor, measured)
            experiment.element("overlap", form, self._images(j, i))
        if self.two_unitaries:
            all_zero = (Product(1.0, (), qubits),)
            phase = self._across(experiment, 0, [({}, all_zero)], undoing)
            experiment.element("phase", phase, [(0,)])

    def subspace(self, matrices: Matrices) -> Subspace:
        """The subspace that one set of measured matrices describes."""
        overlap = matrices["overlap"].copy() if self.bare.particles else np.ones((1, 1))
        if self.two_unitaries:  # bring both unitaries' columns to one common factor
            overlap[:, 1:] *= overlap[0, 0] / matrices["phase"][0].conj()
        metric = np.eye(len(self.bare)) + matrices["metric"]
        subspace = Subspace(overlap, matrices["hamiltonian"], metric)
        ground = subspace.ground_vector()
        transition = np.moveaxis(matrices["spin"] @ ground, -1, 0)
        if len(self.bare.probe_letters) == 1:  # X alone does not give the moments
            return replace(subspace, transition=transition[..., 0] if self.bare.particles else None)
        moments = np.tensordot(ground.conj(), transition, 1).real
        return replace(
            subspace, transition=transition if self.bare.particles else None, moments=moments
        )

    def solution(self, stacks: Matrices) -> Solution:
        """The solution from stacks that hold the measured matrices, and then resampled copies."""
        measured, *replicas = (
            self.subspace({name: stack[copy] for name, stack in stacks.items()})
            for copy in range(len(stacks["hamiltonian"]))
        )
        return Solution(measured, replicas=tuple(replicas))

    def effect(self, matrices: Matrices) -> Array:
        """The cluster's part in the hopping amplitudes or, without a band, in the energy."""
        cluster = self.trained.cluster
        effective = block_diagonalise(self.subspace(matrices), real=cluster.is_real)
        if not self.bare.particles:
            weight = (
                sum(embedding.weight for embedding in self.embeddings)
                / cluster.model.magnetic_sites
            )
            return np.array([effective.ground_energy * (weight if self.embeddings else 1)])
        matrix = effective.matrix
        if self.embeddings:  # by Parseval's theorem, the amplitudes' error is the rms error of ω
            matrix = self._embedded(effective).amplitudes
        result: Array = matrix.ravel() / math.sqrt(matrix.shape[-1])
        return result

    def part(self, matrices: Matrices) -> Array:
        """The `effect`, with its hopping amplitudes as H_eff(k) on a grid that all share."""
        cluster = self.trained.cluster
        if not (self.bare.particles and self.embeddings):
            return self.effect(matrices)
        effective = block_diagonalise(self.subspace(matrices), real=cluster.is_real)
        bloch = self._embedded(effective).bloch(cluster.model.lattice.zone_grid())
        result: Array = bloch.ravel() / math.sqrt(bloch.size / bloch.shape[-1])
        return result

    def _embedded(self, effective: EffectiveHamiltonian) -> Hopping:
        cluster = self.trained.cluster
        matrix, slots = completed(cluster, effective).matrix, Slots.of_flavours(cluster.model)
        return embed(slots, slots, [(where, matrix) for where in self.embeddings])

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
                    is_allowed = self._sectors[a] == self._sectors[b]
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
