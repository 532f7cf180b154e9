"""VQE as a cluster solver."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.exact import fermions
from nlce.models.reference import BareStates
from nlce.record import Record, solution_record
from quantum.ansatz.hva import hva, ramp
from quantum.ansatz.qca import Hierarchy, hierarchy
from quantum.circuit import Circuit
from quantum.settings import SolverSettings, layer_count
from quantum.training.optimisers import Point
from quantum.training.starts import Trained, carried, noise, ramp_start
from quantum.training.targets import GROUND, MajoranaTarget, StateTarget
from quantum.training.trainer import Goal, Progress, Trainer, goal

# The ground state only has to bring the angles near; the subspace stage does the rest.
_GROUND_STEPS = 50
_KEPT_MEMORY = 400


@dataclass(frozen=True)
class Vqe:
    """One cluster's circuit. Each `rung` is half as deep again as the last, or one order more.

    The trace is least on the N + 1 lowest levels, and these need not be the band: in a ferromagnet,
    three slow magnons cost less than one fast one. An `anchored` circuit therefore starts at the
    bare states and minimises the variance, which leads to the nearest eigenstates.
    """

    cluster: Cluster
    settings: SolverSettings
    rung: int = 0
    anchored: bool = False

    @property
    def bare(self) -> BareStates:
        return self.settings.bare_states(self.cluster)

    @property
    def layers(self) -> int:
        layers = layer_count(self.settings.layers, self.cluster.sites)
        return math.ceil(layers * 1.5**self.rung) if layers > 1 else 2**self.rung

    @cached_property
    def hierarchy(self) -> Hierarchy:
        settings = self.settings
        count = settings.generators and math.ceil(settings.generators * 1.5**self.rung)
        order = settings.order + self.rung
        return hierarchy(self.cluster.hamiltonian, self.bare, settings, order=order, count=count)

    @cached_property
    def circuit(self) -> Circuit:
        if self.is_identity:
            return Circuit(self.cluster.sites, (), self.cluster.symmetries)
        if self.settings.ansatz == "qca":
            return self.hierarchy.circuit()
        return hva(self.cluster, self.layers, wrapped=self.settings.ansatz == "phva")

    @property
    def is_identity(self) -> bool:
        """Whether no gate is needed: with Sz conserved, H only mixes the single flips."""
        return self.anchored and self.bare.are_exact(self.cluster.hamiltonian)

    @property
    def can_break_conservation(self) -> bool:
        """Whether the bare states are exact, and yet the ansatz has gates that lead out of them."""
        hamiltonian = self.cluster.hamiltonian
        return self.bare.are_exact(hamiltonian) and any(word.flips for word, _ in hamiltonian.terms)

    @property
    def is_free(self) -> bool:
        """Whether the Majorana form applies."""
        return self.settings.ansatz == "hva" and fermions.is_free(self.cluster.hamiltonian)

    @property
    def two_unitaries(self) -> bool:
        return self.settings.two_unitaries and not (self.is_free or self.is_identity)

    def first_angles(self, attempt: int = 0) -> Reals:
        """Angles that need no training: from perturbation theory, or of an adiabatic ramp."""
        if self.settings.ansatz == "qca" and not self.is_identity:
            return self.hierarchy.estimates
        return ramp_start(self.circuit, self.cluster.hamiltonian, attempt)

    def trained(self, record: Record) -> Trained:
        angles = record.arrays["angles"]
        ground, memory = record.arrays.get("ground_angles", angles), record.arrays.get("curvature")
        return Trained(self.cluster, self.circuit, angles, ground, memory, record.facts["crowded"])

    def solve(self, parents: list[Trained], progress: Progress) -> Record:
        """`parents` are warm starts, the nearest first."""
        run = _Run(self, parents, progress)
        ground, point, trapped = run.train()
        solution, crowded = run.target.solution(ground, point.angles)
        if crowded and self.rung and not run.variance and self.settings.method == "vqe":
            # The trace would drift on to the lowest levels, which are not the band.
            run.variance = True
            ground, point, trapped = run.train()
            solution = run.target.solution(ground, point.angles)[0]
        arrays = {"angles": point.angles}
        if self.two_unitaries:
            arrays["ground_angles"] = ground
        if point.memory.ndim == 2 and len(point.memory) <= _KEPT_MEMORY:
            arrays["curvature"] = point.memory
        facts = {
            "layers": self.circuit.layers,
            "angles": self.circuit.size,
            "two_qubit_gates": self.circuit.two_qubit_gates,
            "residual": run.goal().cost.residual(point.angles),
            "trapped": trapped,
            "crowded": crowded or run.crowded,
            "seed": self.settings.seed,
        }
        return solution_record(solution) | run.trainer.record() | Record(arrays, facts)


class _Run:
    def __init__(self, vqe: Vqe, parents: list[Trained], progress: Progress) -> None:
        self._vqe, self._parents, self._settings = vqe, parents, vqe.settings
        self._hamiltonian, self._progress = vqe.cluster.hamiltonian, progress
        self.trainer = Trainer(vqe.settings, progress)
        self.crowded = bool(vqe.rung and parents and parents[0].crowded)
        self.variance = vqe.settings.cost.startswith("variance") or self.crowded or vqe.anchored
        self.target: StateTarget | MajoranaTarget = (
            MajoranaTarget(vqe.circuit, self._hamiltonian, vqe.bare)
            if vqe.is_free
            else StateTarget(vqe.circuit, self._hamiltonian, vqe.bare, progress.cores)
        )

    def _states(self, *, ground_only: bool) -> range:
        """The numbers of the bare states that a stage of the training evolves."""
        bare = self._vqe.bare
        if ground_only or not bare.particles:
            return GROUND
        return bare.excitations if self._vqe.two_unitaries else range(len(bare))

    def goal(self, *, ground_only: bool = False) -> Goal:
        states = self._states(ground_only=ground_only)
        variance = self.variance and states != GROUND
        # A band is trained only as far as its rung asks, and a ground state alone to the end.
        floor = max(1e-14, 1e-8 / 100**self._vqe.rung if self._vqe.bare.particles else 0)
        cost = self.target.cost(states, variance=variance)
        return goal(cost, self._hamiltonian.scale, variance=variance, floor=floor)

    def train(self) -> tuple[Reals, Point, bool]:
        """The ground state's angles, the subspace's, and whether the run stayed trapped."""
        if self._settings.method == "adiabatic" or self._vqe.is_identity:
            step = min(0.5, 1.6 / math.sqrt(self._vqe.layers)) / self._hamiltonian.scale
            angles = ramp(self._vqe.circuit, self._hamiltonian, step)
            return angles, Point(angles, 0.0, 0 * angles, np.zeros(0)), False
        if not self._vqe.two_unitaries:
            point, trapped = self._best(ground_only=False)
            return point.angles, point, trapped
        ground, trapped = self._best(ground_only=True)
        point, trapped_too = self._best(ground_only=False, ground=ground.angles)
        return ground.angles, point, trapped or trapped_too

    def _best(self, *, ground_only: bool, ground: Reals | None = None) -> tuple[Point, bool]:
        runs = (partial(self._attempt, n, ground_only, ground) for n in itertools.count())
        return self.trainer.best(self.goal(ground_only=ground_only), runs)

    def _attempt(self, attempt: int, ground_only: bool, ground: Reals | None) -> Point:
        aim, suffix = self.goal(ground_only=ground_only), f", restart {attempt}" if attempt else ""
        subspace = self._states(ground_only=ground_only) != GROUND
        name = ("variance" if self.variance else "trace") if subspace else "energy"
        if not attempt and (warm := self._warm(aim, ground_only)):
            return self.trainer.minimise(name, aim, *warm)
        if self._vqe.anchored:
            return self.trainer.minimise(name + suffix, aim, self._cold(attempt))
        if self._settings.ansatz == "qca" and self._settings.generators and not attempt:
            return self.trainer.minimise(name, aim, self._grown(name, ground_only))
        angles = self._cold(attempt)
        if ground is not None and not attempt:
            angles = ground
        elif subspace and not self._vqe.is_free:
            first = self.goal(ground_only=True)
            angles = self.trainer.minimise(
                f"ground{suffix}", first, angles, limit=_GROUND_STEPS
            ).angles
        return self.trainer.minimise(name + suffix, aim, angles)

    def _cold(self, attempt: int) -> Reals:
        circuit, seed = self._vqe.circuit, (self._settings.seed, attempt)
        if self._vqe.anchored or (self._settings.start == "zero" and not attempt):
            return noise(circuit.size, *seed, spread=0.01)
        if self._settings.ansatz == "qca":
            return self._vqe.first_angles() + noise(circuit.size, *seed, spread=0.1 * attempt)
        return self._vqe.first_angles(attempt) + noise(circuit.size, *seed)

    def _warm(self, aim: Goal, ground_only: bool) -> tuple[Reals, Reals | None] | None:
        """The parents' angles, unless they are a worse start than a cold one."""
        if not self._parents:
            return None
        parent, circuit = self._parents[0], self._vqe.circuit
        known = [p.ground if ground_only else p.angles for p in self._parents]
        if parent.circuit == circuit and parent.cluster.periodic == self._vqe.cluster.periodic:
            options = [known[0]]
            if all(p.circuit == circuit for p in self._parents):
                options += [
                    _extrapolated(self._vqe.cluster, self._parents[:n], known[:n])
                    for n in range(2, len(known) + 1)
                ]
            values = [aim.cost(angles)[0] for angles in (*options, self._cold(0))]
            if (best := int(np.argmin(values))) == len(options):
                return None
            return options[best], None if ground_only else parent.memory
        smooth = self._settings.ansatz != "qca"
        angles = carried(parent, known[0], self._vqe.cluster, circuit, smooth=smooth)
        angles += noise(circuit.size, self._settings.seed) * smooth
        if parent.cluster.extent != self._vqe.cluster.extent or parent.cluster.periodic:
            return angles, None
        # Angles that jump from layer to layer do not survive interpolation.
        limit = max(aim.cost.residual(self._cold(0)), 0.05 * aim.cost.residual(0 * angles))
        return (angles, None) if aim.cost.residual(angles) < limit else None

    def _grown(self, name: str, ground_only: bool) -> Reals:
        """The optimum with one generator fewer, itself grown in this way, and a zero."""
        angles, states = np.zeros(0), GROUND if ground_only else range(len(self._vqe.bare))
        for count in range(1, self._vqe.circuit.size):
            target = StateTarget(
                self._vqe.hierarchy.circuit(count), self._hamiltonian, self._vqe.bare
            )
            cost = target.cost(states)
            aim = goal(cost, self._hamiltonian.scale, floor=1e-14 if states == GROUND else 1e-8)
            angles = self.trainer.minimise(
                f"{name}, {count} generators", aim, np.append(angles, 0.0)
            ).angles
        return np.append(angles, np.zeros(self._vqe.circuit.size - len(angles)))


def _extrapolated(cluster: Cluster, parents: list[Trained], known: list[Reals]) -> Reals:
    """The polynomial through the parents' angles, along the line of their couplings."""
    rows = np.array(
        [[c for _, c in x.hamiltonian.terms] for x in (cluster, *(p.cluster for p in parents))]
    )
    places = (rows[1:] - rows[0]) @ (rows[1] - rows[0])
    if len(set(places)) < len(places):
        return known[0]
    result: Reals = np.linalg.solve(np.vander(places / places[0]), np.array(known))[-1]
    return result
