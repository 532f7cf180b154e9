"""One trained state on a periodic cluster, and the states made by inserting an operator into it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.errors import InputError
from nlce.geometry.cluster import Cluster
from nlce.pauli import Hamiltonian, Pauli
from nlce.record import Record
from quantum.ansatz.hva import hva, layered
from quantum.circuit import Circuit, Gate, Rotation, flip, prepared
from quantum.settings import SolverSettings
from quantum.simulators.frame import States
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Cores, Simulator, frame_for, one_core
from quantum.training.costs import StateCost
from quantum.training.optimisers import Point
from quantum.training.starts import noise, ramp_start
from quantum.training.trainer import Progress, Trainer, goal

Start = Literal["even", "flip", "bell", "all-flipped", "even-cat", "odd-cat", "wall", "singlets"]
_QUARTER = math.pi / 4
_PULLS = (0.3, 0.01)


class Insertion(NamedTuple):
    """A word that acts before a layer, or after the last. The empty word changes nothing."""

    layer: int
    word: Pauli


NOTHING = Insertion(0, Pauli("", ()))


@dataclass(frozen=True)
class Preparation:
    """A simple start, and the HVA that takes it to the lowest energy that its symmetries allow.

    A "wall" is a domain wall on the ring whose last bond is twisted.
    """

    cluster: Cluster
    start: Start
    layers: int

    def _twist(self, word: Pauli) -> float:
        return -1.0 if self.start == "wall" and word.sites == (0, self.cluster.sites - 1) else 1.0

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        terms = ((word, c * self._twist(word)) for word, c in self.cluster.hamiltonian.terms)
        return Hamiltonian.from_terms(self.cluster.sites, terms)

    @cached_property
    def rotations(self) -> tuple[Rotation, ...]:
        """What makes the start from |0…0⟩."""
        sites, middle = range(self.cluster.sites), self.cluster.sites // 2
        cat = [(Pauli("XY", pair), -_QUARTER) for pair in itertools.pairwise(sites)]
        if self.start == "singlets":
            pairs = _matchings(self.cluster)[-1]
            return tuple(r for a, b in pairs for r in (flip(a), (Pauli("YX", (a, b)), -_QUARTER)))
        return tuple(
            {
                "even": [],
                "flip": [flip(middle)],
                "bell": [flip(middle - 1), (Pauli("YX", (middle - 1, middle)), _QUARTER)],
                "all-flipped": [flip(site) for site in sites],
                "even-cat": cat,
                "odd-cat": [*cat, (Pauli("X", (0,)), math.pi / 2)],
                "wall": [(Pauli("Y", (site,)), -_QUARTER) for site in sites],
            }[self.start]
        )

    @cached_property
    def circuit(self) -> Circuit:
        if self.start == "singlets":
            return _exchange_circuit(self.cluster, self.layers)
        if self.start in ("flip", "bell"):
            # A band needs translations kept, and XY gates along a ring do not commute.
            terms = self.hamiltonian.terms
            words = {Pauli(a * len(w.sites), w.sites) for w, _ in terms for a in w.letters}
            return layered(self.cluster.sites, words, self.cluster.symmetries, self.layers)
        circuit = hva(self.cluster, self.layers)
        if self.start not in ("even-cat", "odd-cat", "wall"):
            return circuit
        # These starts are eigenstates of the bonds, so the field acts first.
        gates = sorted(circuit.gates, key=lambda gate: (gate.layer, gate.word not in circuit.held))
        return replace(
            circuit,
            gates=tuple(gate._replace(scale=self._twist(gate.word)) for gate in gates),
            symmetries=circuit.symmetries[: 1 if self.start == "wall" else None],
            held=frozenset(gate.word for gate in gates) - circuit.held,
        )

    def _simulator(self, circuit: Circuit, cores: Cores) -> Simulator:
        parity = self.hamiltonian.keeps_parity and self.start != "wall"
        return Simulator(circuit, frame_for(self.circuit, parity=parity), cores)

    def cost(self, *, pull: float = 0.0) -> StateCost:
        """The energy, less `pull` times the weight of the start."""
        simulator = self._simulator(self.circuit, one_core)
        start = simulator.frame.encode(prepared(self.cluster.sites, self.rotations)[None])
        operator = Operator(self.hamiltonian, simulator.frame)

        def pulled(states: States) -> States:
            return states.like(
                operator(states).values - pull * start.overlaps(states) * start.values
            )

        copies = [(0, self.circuit.symmetries[0])]
        return StateCost(simulator, pulled if pull else operator, start, copies)

    def first_angles(self, seed: int, restart: int = 0, attempt: int = 0) -> Reals:
        """A ramp. It would spread a localised particle out, so those start near zero instead."""
        seeds = (self.circuit.size, seed, restart, attempt)
        if self.start in ("flip", "wall"):
            return noise(*seeds, spread=0.2)
        return ramp_start(self.circuit, self.hamiltonian, attempt) + noise(*seeds)

    def train(self, settings: SolverSettings, restart: int, progress: Progress) -> Record:
        trainer, scale = Trainer(settings, progress), self.hamiltonian.scale
        aim = goal(self.cost(), scale)

        def run(attempt: int) -> Point:
            angles = self.first_angles(settings.seed, restart, attempt)
            suffix = f", restart {attempt}" if attempt else ""
            # The energy leaves the phase of each momentum free; a fading pull lines them up.
            for pull in _PULLS if self.start in ("flip", "wall") else ():
                pulled = goal(self.cost(pull=pull * scale), scale)
                angles = trainer.minimise(f"pull {pull}{suffix}", pulled, angles, limit=500).angles
            return trainer.minimise(f"energy{suffix}", aim, angles)

        point, trapped = trainer.best(aim, (partial(run, n) for n in itertools.count()))
        facts = {"energy": point.value, "residual": aim.cost.residual(point.angles)}
        facts |= {"layers": self.layers, "trapped": trapped, "seed": settings.seed}
        return trainer.record() | Record({"angles": point.angles}, facts)

    def inserted(
        self, angles: Reals, insertions: Sequence[Insertion], cores: Cores = one_core
    ) -> Iterator[Array]:
        """The state for each insertion, as full vectors in rows, a few at a time."""
        start = prepared(self.cluster.sites, self.rotations)[None]
        for layer, group in itertools.groupby(insertions, key=lambda insertion: insertion.layer):
            before = self._simulator(self.circuit.part(0, layer), cores)
            after = self._simulator(self.circuit.part(layer, self.layers), cores)
            frame, words = before.frame, [word for _, word in group]
            state = frame.decode(before.evolve(angles, frame.encode(start)))[0]
            for first in range(0, len(words), 32):
                kicked = np.array([word.apply(state) for word in words[first : first + 32]])
                yield frame.decode(after.evolve(angles, frame.encode(kicked)))


def _matchings(cluster: Cluster) -> list[list[tuple[int, ...]]]:
    """The bonds in groups that share no site. The last group covers every site."""
    bonds = sorted({word.sites for word, _ in cluster.hamiltonian.terms})

    def cover(free: frozenset[int]) -> list[tuple[int, ...]] | None:
        if not free:
            return []
        for bond in bonds:
            fits = bond[0] == min(free) and bond[1] in free
            if fits and (rest := cover(free - set(bond))) is not None:
                return [bond, *rest]
        return None

    groups: list[list[tuple[int, ...]]] = []
    if (covering := cover(frozenset(range(cluster.sites)))) is None:
        raise InputError(f"tangent.cells: singlets cannot cover the {cluster.sites} sites")
    for bond in (bond for bond in bonds if bond not in covering):
        group = next((g for g in groups if not set(bond) & set(itertools.chain(*g))), None)
        if group is None:
            groups.append(group := [])
        group.append(bond)
    return [*groups, covering]


def _exchange_circuit(cluster: Cluster, layers: int) -> Circuit:
    """An exchange gate on every bond in each layer, each with an angle of its own."""
    groups = _matchings(cluster)
    bonds = [bond for group in groups for bond in group]
    gates = (
        Gate(Pauli(letters, bond), layer * len(bonds) + number, layer)
        for layer in range(layers)
        for number, bond in enumerate(bonds)
        for letters in ("XX", "YY", "ZZ")
    )
    held = frozenset(Pauli(2 * letter, bond) for bond in groups[-1] for letter in "XYZ")
    return Circuit(cluster.sites, tuple(gates), (tuple(range(cluster.sites)),), held)
