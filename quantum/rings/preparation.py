"""One trained state on a periodic cluster, and the states made by inserting an operator into it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.models import ring_starts
from nlce.models.pauli import Hamiltonian, Pauli, Rotation
from nlce.models.polarised import prepared
from nlce.models.ring_starts import LOCALISED, Start
from nlce.record import Record
from quantum.ansatz.hva import hva, layered
from quantum.circuit import Circuit
from quantum.rings.circuits import conserving_circuit, exchange_circuit, singlet_covering
from quantum.rings.products import classical_minimum
from quantum.settings import SolverSettings
from quantum.simulators.frame import Frame, States
from quantum.simulators.insertions import NOTHING, Insertion, inserted_states
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Cores, Simulator, frame_for, one_core
from quantum.training.costs import StateCost
from quantum.training.optimisers import Point
from quantum.training.starts import noise, ramp_start
from quantum.training.trainer import Progress, Trainer, goal

# The fading rewards for staying near a localised start, in units of the largest coupling.
_PULLS = (0.3, 0.01)
_PULL_ITERATIONS = 500


@dataclass(frozen=True)
class Preparation:
    """A simple start, and the circuit that takes it to the lowest level of its symmetry.

    The starts are described in `nlce.models.ring_starts`. A "wall" is a domain wall on the ring
    whose last bond is twisted. A "product" is the state of least classical energy with `flips`
    flipped spins. `keeps_sz` restricts the circuit of |0…0⟩ or of a single flip to gates that
    conserve total Sz.
    """

    cluster: Cluster
    start: Start
    layers: int
    flips: int = 0
    keeps_sz: bool = False

    @property
    def is_odd(self) -> bool:
        """Whether a start for a tangent space has odd parity."""
        return self.start == "odd-cat" or self.flips % 2 == 1

    def _twist(self, word: Pauli) -> float:
        """The sign of a term: -1 on the twisted bond, which closes the ring of a wall."""
        return -1.0 if self.start == "wall" and word.sites == (0, self.cluster.sites - 1) else 1.0

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The cluster's H, with the twisted bond reversed if the start is a wall."""
        terms = (
            (word, value * self._twist(word)) for word, value in self.cluster.hamiltonian.terms
        )
        return Hamiltonian.from_terms(self.cluster.sites, terms)

    @cached_property
    def rotations(self) -> tuple[Rotation, ...]:
        """The rotations that make the start from |0…0⟩."""
        if self.start == "singlets":
            return tuple(ring_starts.singlets(singlet_covering(self.hamiltonian)))
        if self.start == "product":
            return tuple(ring_starts.product(classical_minimum(self.hamiltonian, self.flips)))
        return tuple(ring_starts.plain_start(self.start, self.cluster.sites))

    @cached_property
    def circuit(self) -> Circuit:
        """The circuit that suits the start: unless noted, the Hamiltonian variational ansatz."""
        if self.start == "singlets":
            return exchange_circuit(self.hamiltonian, self.layers)
        if self.start == "product":
            return conserving_circuit(self.hamiltonian, self.layers)
        if self.keeps_sz:
            # With at most one flip, momentum and Sz already fix the state. Gates that conserve
            # both can only add phases, so the field's gates do as well as any.
            fields = [word for word, _ in self.hamiltonian.terms if word.letters == "Z"]
            return layered(self.cluster.sites, fields, self.cluster.symmetries, self.layers)
        if self.start in ("flip", "bell"):
            # A band needs translations kept, and XY gates along a ring do not commute.
            # So such a term gets an XX and a YY gate in its place.
            words = {
                Pauli(letter * len(word.sites), word.sites)
                for word, _ in self.hamiltonian.terms
                for letter in word.letters
            }
            return layered(self.cluster.sites, words, self.cluster.symmetries, self.layers)
        circuit = hva(self.cluster, self.layers)
        if self.start not in ("even-cat", "odd-cat", "wall"):
            return circuit
        # These starts are eigenstates of the bonds, so the field acts first.
        gates = sorted(circuit.gates, key=lambda gate: (gate.layer, gate.word not in circuit.held))
        # The twisted bond turns the other way, and leaves no permutation as a symmetry.
        return replace(
            circuit,
            gates=tuple(gate._replace(scale=self._twist(gate.word)) for gate in gates),
            symmetries=circuit.symmetries[: 1 if self.start == "wall" else None],
            held=frozenset(gate.word for gate in gates) - circuit.held,
        )

    @property
    def _frame(self) -> Frame:
        """The frame of its simulation. A wall has no definite parity to use."""
        parity = self.hamiltonian.keeps_parity and self.start != "wall"
        return frame_for(self.circuit, parity=parity)

    def cost(self, *, pull: float = 0.0) -> StateCost:
        """The cost ⟨ψ|H|ψ⟩ - pull·|⟨Φ|ψ⟩|² of the state ψ = U·Φ, where Φ is the start."""
        simulator = Simulator(self.circuit, self._frame)
        start = simulator.frame.encode(prepared(self.cluster.sites, self.rotations)[None])
        operator = Operator(self.hamiltonian, simulator.frame)

        def pulled(states: States) -> States:
            reward = pull * start.overlaps(states) * start.values
            return states.like(operator(states).values - reward)

        copies = [(0, self.circuit.symmetries[0])]
        return StateCost(simulator, pulled if pull else operator, start, copies)

    def first_angles(self, seed: int, restart: int = 0, attempt: int = 0) -> Reals:
        """A ramp, or small random angles where no ramp leads to the state that is sought.

        A ramp would spread a localised particle out, and a product state has no part of H from
        which one could set out.
        """
        seeds = (self.circuit.size, seed, restart, attempt)
        if self.start in LOCALISED:
            return noise(*seeds, spread=0.2)
        if self.start == "product":
            return noise(*seeds, spread=0.05)
        return ramp_start(self.circuit, self.hamiltonian, attempt) + noise(*seeds)

    def train(self, settings: SolverSettings, restart: int, progress: Progress) -> Record:
        """Minimise the energy, and give a record of the angles, the energy and its variance.

        The variance is stored as "residual". `restart` seeds one of several independent trainings;
        within it, a trapped attempt is repeated as `settings.restarts` allows.
        """
        trainer, scale = Trainer(settings, progress), self.hamiltonian.scale
        aim = goal(self.cost(), scale)

        def run(attempt: int) -> Point:
            """Minimise once, from this attempt's first angles."""
            angles = self.first_angles(settings.seed, restart, attempt)
            suffix = f", restart {attempt}" if attempt else ""
            # The energy leaves the phase of each momentum free; a fading pull lines them up.
            for pull in _PULLS if self.start in LOCALISED else ():
                pulled = goal(self.cost(pull=pull * scale), scale)
                stage = f"pull {pull}{suffix}"
                angles = trainer.minimise(stage, pulled, angles, limit=_PULL_ITERATIONS).angles
            return trainer.minimise(f"energy{suffix}", aim, angles)

        point, trapped = trainer.best(aim, (partial(run, attempt) for attempt in itertools.count()))
        facts = {"energy": point.value, "residual": aim.cost.residual(point.angles)}
        facts |= {"layers": self.layers, "trapped": trapped, "seed": settings.seed}
        return trainer.record() | Record({"angles": point.angles}, facts)

    def state(self, angles: Reals) -> Array:
        """The trained state, as a full vector."""
        vector: Array = next(self.inserted(angles, [NOTHING]))[0]
        return vector

    def inserted(
        self, angles: Reals, insertions: Sequence[Insertion], cores: Cores = one_core
    ) -> Iterator[Array]:
        """Yield the state for each insertion, a few at a time, as rows of shape [2^N]."""
        start = prepared(self.cluster.sites, self.rotations)
        return inserted_states(self.circuit, self._frame, start, angles, insertions, cores)
