"""The variational quantum eigensolver (VQE) as the solver of one cluster.

One circuit U is trained until the states U·Φa, made from the bare states Φa, span the ground state
and the one-particle states (Sumeet, Hörmann and Schmidt, 2025). Its form is the Hamiltonian
variational ansatz (HVA) or the quantum combinatorial ansatz (QCA).
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.exact import fermions
from nlce.models.bare_states import BareStates
from nlce.models.units.states import UnitStates
from nlce.record import Record, solution_record
from quantum.ansatz.hva import decoupled, hva, ramp
from quantum.ansatz.qca import Hierarchy, hierarchy
from quantum.circuit import Circuit
from quantum.settings import SolverSettings, layer_count
from quantum.training.optimisers import Point
from quantum.training.starts import Trained, carried, noise, time_step
from quantum.training.targets import GROUND, MajoranaTarget, StateTarget
from quantum.training.trainer import Goal, Progress, Trainer, goal

# The ground state only has to bring the angles near; the subspace stage does the rest.
_GROUND_STEPS = 50
# Up to this many angles, the optimiser's curvature is stored for warm starts.
_KEPT_MEMORY = 400
# Each rung has this many times the layers, or the generators, of the one before.
RUNG_GROWTH = 1.5
# The residuals that are good enough, in squares of the largest coupling.
_GROUND_FLOOR, _BAND_FLOOR = 1e-14, 1e-8


@dataclass(frozen=True)
class Vqe:
    """One cluster's circuit, with the settings by which it is trained.

    To reach a tolerance, circuits climb a ladder: each `rung` is half as deep again as the last or,
    for the QCA, one order higher.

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
        """The depth at this rung. A single layer is doubled, so that every rung is deeper."""
        layers = layer_count(self.settings.layers, self.cluster.sites)
        return math.ceil(layers * RUNG_GROWTH**self.rung) if layers > 1 else 2**self.rung

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The generators of the QCA at this rung."""
        settings = self.settings
        count = settings.generators and math.ceil(settings.generators * RUNG_GROWTH**self.rung)
        order = settings.order + self.rung
        return hierarchy(self.cluster.hamiltonian, self.bare, settings, order=order, count=count)

    @cached_property
    def circuit(self) -> Circuit:
        """The circuit of the chosen ansatz at this rung, or an empty one if no gate is needed."""
        if self.is_identity:
            return Circuit(self.cluster.qubits, (), self.cluster.qubit_symmetries)
        if self.settings.ansatz == "qca":
            return self.hierarchy.circuit()
        return hva(self.cluster, self.layers, wrapped=self.settings.ansatz == "phva")

    @property
    def is_identity(self) -> bool:
        """Whether no gate is needed: with Sz conserved, H only mixes the single flips."""
        return self.anchored and self.bare.are_exact(self.cluster.spin_hamiltonian)

    @property
    def can_break_conservation(self) -> bool:
        """Whether the bare states are exact, and yet the ansatz has gates that lead out of them."""
        hamiltonian = self.cluster.spin_hamiltonian
        is_diagonal = self.cluster.is_polarised and not any(
            word.flips for word, _ in hamiltonian.terms
        )
        return self.bare.are_exact(hamiltonian) and not is_diagonal

    @property
    def is_free(self) -> bool:
        """Whether the circuit and H are those of free fermions, and need no state vector."""
        return self.settings.ansatz == "hva" and fermions.is_free(self.cluster)

    @property
    def two_unitaries(self) -> bool:
        """Whether the ground state is trained apart, which free fermions never need."""
        return self.settings.two_unitaries and not (self.is_free or self.is_identity)

    def first_angles(self, attempt: int = 0) -> Reals:
        """Angles that need no training: from perturbation theory, or of an adiabatic ramp."""
        if self.settings.ansatz == "qca" and not self.is_identity:
            return self.hierarchy.estimates
        return self.ramp(time_step(attempt))

    @cached_property
    def scale(self) -> float:
        """The energy that sets time steps and thresholds: h for spins in a field h.

        For units it is likewise half of what a bare particle costs.
        """
        if self.cluster.is_polarised:
            return self.cluster.hamiltonian.scale
        return max(self.cluster.model.reference.level_spacings) / 2

    def ramp(self, step: float) -> Reals:
        """The angles of an adiabatic ramp from the reference, in time steps of step/scale."""
        hamiltonian, bare = self.cluster.hamiltonian, self.bare
        start = decoupled(hamiltonian, bare) if isinstance(bare, UnitStates) else None
        return ramp(self.circuit, hamiltonian, step / self.scale, start)

    def trained(self, record: Record) -> Trained:
        """The trained circuit that a record of `solve` describes."""
        angles = record.arrays["angles"]
        ground, memory = record.arrays.get("ground_angles", angles), record.arrays.get("curvature")
        return Trained(self.cluster, self.circuit, angles, ground, memory, record.facts["crowded"])

    def solve(self, parents: list[Trained], progress: Progress) -> Record:
        """Train the circuit, and give the record of its solution, its angles and its history.

        `parents` are trained circuits that may lend their angles as a warm start, the nearest
        first.
        """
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
    """One training of a `Vqe`: it chooses the stages, their costs and their first angles.

    `variance` says whether the band's cost is the variance. It is so on request, for an anchored
    circuit, and if the rung before was `crowded`, with other levels within its band.
    """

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
        """The cost to minimise and when to stop. A ground state alone always takes its energy."""
        states = self._states(ground_only=ground_only)
        variance = self.variance and states != GROUND
        # A band is trained only as far as its rung asks, and a ground state alone to the end.
        band_floor = _BAND_FLOOR / 100**self._vqe.rung if self._vqe.bare.particles else 0
        floor = max(_GROUND_FLOOR, band_floor)
        cost = self.target.cost(states, variance=variance)
        return goal(cost, self._vqe.scale, variance=variance, floor=floor)

    def train(self) -> tuple[Reals, Point, bool]:
        """Give the ground state's angles, the subspace's optimum, and whether it stayed trapped."""
        if self._settings.method == "adiabatic" or self._vqe.is_identity:
            # More layers make the ramp both longer and finer, each as the root of their number.
            angles = self._vqe.ramp(min(0.5, 1.6 / math.sqrt(self._vqe.layers)))
            return angles, Point(angles, 0.0, 0 * angles, np.zeros(0)), False
        if not self._vqe.two_unitaries:
            point, trapped = self._best(ground_only=False)
            return point.angles, point, trapped
        ground, trapped = self._best(ground_only=True)
        point, trapped_too = self._best(ground_only=False, ground=ground.angles)
        return ground.angles, point, trapped or trapped_too

    def _best(self, *, ground_only: bool, ground: Reals | None = None) -> tuple[Point, bool]:
        """Train, and restart while trapped. `ground` are angles of a ground state trained apart."""
        runs = (
            partial(self._attempt, attempt, ground_only, ground) for attempt in itertools.count()
        )
        return self.trainer.best(self.goal(ground_only=ground_only), runs)

    def _attempt(self, attempt: int, ground_only: bool, ground: Reals | None) -> Point:
        """Minimise once. Attempt 0 takes the best start at hand, and restarts are cold."""
        aim = self.goal(ground_only=ground_only)
        has_band = self._states(ground_only=ground_only) != GROUND
        name = ("variance" if self.variance else "trace") if has_band else "energy"
        suffix = f", restart {attempt}" if attempt else ""
        if not attempt and (warm := self._warm(aim, ground_only)):
            return self.trainer.minimise(name, aim, *warm)
        if self._vqe.anchored:
            return self.trainer.minimise(name + suffix, aim, self._cold(attempt))
        if self._settings.ansatz == "qca" and self._settings.generators and not attempt:
            return self.trainer.minimise(name, aim, self._grown(name, ground_only))
        angles = self._cold(attempt)
        if ground is not None and not attempt:
            angles = ground
        elif has_band and not self._vqe.is_free:
            energy = self.goal(ground_only=True)
            rough = self.trainer.minimise(f"ground{suffix}", energy, angles, limit=_GROUND_STEPS)
            angles = rough.angles
        return self.trainer.minimise(name + suffix, aim, angles)

    def _cold(self, attempt: int) -> Reals:
        """First angles without a parent: near zero, or the untrained ones with seeded noise.

        A ramp differs from attempt to attempt. The QCA's estimates do not, so their noise grows.
        """
        circuit, seed = self._vqe.circuit, (self._settings.seed, attempt)
        if self._vqe.anchored or (self._settings.start == "zero" and not attempt):
            return noise(circuit.size, *seed, spread=0.01)
        if self._settings.ansatz == "qca":
            return self._vqe.first_angles() + noise(circuit.size, *seed, spread=0.1 * attempt)
        return self._vqe.first_angles(attempt) + noise(circuit.size, *seed)

    def _warm(self, aim: Goal, ground_only: bool) -> tuple[Reals, Reals | None] | None:
        """First angles and any curvature from the parents, or None if a cold start is better.

        Parents with the same circuit are neighbours in a sweep, and the cheapest of their
        extrapolations is taken. Any other parent is a smaller or periodic cluster, or a shallower
        circuit, whose angles are carried over.
        """
        if not self._parents:
            return None
        parent, circuit = self._parents[0], self._vqe.circuit
        lent_angles = [other.ground if ground_only else other.angles for other in self._parents]
        if parent.circuit == circuit and parent.cluster.periodic == self._vqe.cluster.periodic:
            options = [lent_angles[0]]
            if all(other.circuit == circuit for other in self._parents):
                options += [
                    _extrapolated(self._vqe.cluster, self._parents[:count], lent_angles[:count])
                    for count in range(2, len(lent_angles) + 1)
                ]
            values = [aim.cost(angles)[0] for angles in (*options, self._cold(0))]
            if (best := int(np.argmin(values))) == len(options):
                return None
            return options[best], None if ground_only else parent.memory
        smooth = self._settings.ansatz != "qca"
        angles = carried(parent, lent_angles[0], self._vqe.cluster, circuit, smooth=smooth)
        angles += noise(circuit.size, self._settings.seed) * smooth
        if parent.cluster.extent != self._vqe.cluster.extent or parent.cluster.periodic:
            return angles, None
        # Angles that jump from layer to layer do not survive interpolation.
        limit = max(aim.cost.residual(self._cold(0)), 0.05 * aim.cost.residual(0 * angles))
        return (angles, None) if aim.cost.residual(angles) < limit else None

    def _grown(self, name: str, ground_only: bool) -> Reals:
        """Grow a QCA circuit one generator at a time, each from the last optimum and a zero.

        The result is the start of the whole circuit, whose last angle is still zero.
        """
        angles, states = np.zeros(0), GROUND if ground_only else range(len(self._vqe.bare))
        for count in range(1, self._vqe.circuit.size):
            target = StateTarget(
                self._vqe.hierarchy.circuit(count), self._hamiltonian, self._vqe.bare
            )
            cost = target.cost(states)
            floor = _GROUND_FLOOR if states == GROUND else _BAND_FLOOR
            aim = goal(cost, self._vqe.scale, floor=floor)
            stage = f"{name}, {count} generators"
            angles = self.trainer.minimise(stage, aim, np.append(angles, 0.0)).angles
        return np.append(angles, np.zeros(self._vqe.circuit.size - len(angles)))


def _extrapolated(cluster: Cluster, parents: list[Trained], angles: list[Reals]) -> Reals:
    """Continue the polynomial through the parents' `angles` to this cluster's couplings.

    Each parent's place is its distance from the cluster along the line of the sweep. The cluster
    itself lies at zero, so its angles are the polynomial's constant term.
    """
    clusters = [cluster, *(parent.cluster for parent in parents)]
    terms = [dict(each.hamiltonian.terms) for each in clusters]
    words = sorted(set(itertools.chain(*terms)))
    couplings = np.array([[of_cluster.get(word, 0.0) for word in words] for of_cluster in terms])
    offsets = couplings[1:] - couplings[0]
    places = offsets @ offsets[0]
    if len(set(places)) < len(places) or not places[0]:
        return angles[0]
    result: Reals = np.linalg.solve(np.vander(places / places[0]), np.array(angles))[-1]
    return result
