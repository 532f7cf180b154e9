"""What [expansion] and [cluster] share: solving a point's clusters, and collecting the results."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TypeVar

from flows.studies.ledger import Ledger
from flows.studies.measuring import measuring
from flows.studies.retraining import Solver, Solving, anchor, deepen, fact
from flows.studies.row import Row
from flows.studies.study import Study, refuse_unless
from flows.studies.training import iteration_limit_warning
from flows.studies.warm_starts import ring_parent, smaller_parent, sweep_parents
from nlce import progress
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embeddings
from nlce.exact import fermions
from nlce.models.spins import dimension
from nlce.models.units.preparation import MOST_UNIT_QUBITS
from nlce.parsing import Table
from nlce.subspace import Solution
from quantum.settings import MAX_LAYERS
from quantum.training.vqe import Vqe
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Job, Problem
from tasks.problems.sources import ClusterSource, Source

_T = TypeVar("_T", bound=Table)
MAX_QUBITS = 30


class SolvingStudy(Study[_T]):
    """A study whose points each need the ground state, and perhaps the band, of some clusters.

    Every cluster gets one first job, exact or a warm-started circuit. Better circuits and
    measurements follow as the records arrive. Points are known by their `index` in `points`.
    `nearby` is a solved study of one point with nearly these couplings, which lends its angles.
    """

    nearby: "SolvingStudy[_T] | None" = None

    @abstractmethod
    def clusters(self, index: int) -> list[Cluster]:
        """All clusters that a point solves, small ones first."""

    @abstractmethod
    def counted(self, index: int) -> Embeddings:
        """The clusters that enter the reported values, with any embeddings that they stand for."""

    @abstractmethod
    def solver_errors(
        self, index: int, solutions: Mapping[Cluster, Solution]
    ) -> tuple[float, dict[Cluster, float]]:
        """The error that `tolerance` bounds, and each cluster's part in it."""

    def predecessors(self, index: int, cluster: Cluster) -> list[Cluster]:
        """The point's smaller clusters whose angles are a good start for this one."""
        return []

    def sequel(self, index: int, solver: Solver) -> Problem | None:
        """The problem whose record completes that of this solver, if it needs one."""
        return None

    def source_of(self, index: int, circuit: ClusterSource) -> Source:
        """What a device is to measure of a cluster's circuit."""
        return circuit

    def check_solvable(self, hardest: Cluster, index: int) -> None:
        """Refuse a point whose model or solver cannot work, judged by its hardest cluster."""
        point = self.points[index]
        solver = point.solver
        is_free = fermions.is_free(hardest) and (solver.method == "ed" or solver.ansatz == "hva")
        is_free &= not self.campaign.method_table.is_green(point.options)
        # The exact solver needs fewer states than a spin's qubits have.
        states = dimension(hardest.spins) if solver.method == "ed" else 2**hardest.qubits
        size = f"{hardest.sites} sites" + f" ({hardest.qubits} qubits)" * (
            solver.method != "ed" and hardest.qubits > hardest.sites
        )
        refuse_unless(
            states <= 2**MAX_QUBITS or (is_free and not self.campaign.device),
            f"{self.size_key}: a cluster of {size} does not fit into any memory; beyond the "
            f"states of {MAX_QUBITS} spins-1/2, only open Ising chains without hl can be "
            'simulated, and not with "green"',
        )
        if solver.method != "ed":
            refuse_unless(
                solver.cost != "trace-1qp"
                or all(hardest.bare_states().sectors(hardest.hamiltonian)[1:]),
                'solver.cost: without parity or Sz to keep the particles apart, "trace-1qp" falls '
                'into the ground state; use "trace" or "variance-1qp"',
            )
            refuse_unless(
                solver.ansatz != "qca" or hardest.is_polarised,
                'solver.ansatz: "qca" is perturbation theory about spins-1/2 in a field along Z; '
                'for this reference, use "hva"',
            )
            largest = max(
                sum(point.model.spins[site] for site in group)
                for group in point.model.reference.groups
            )
            refuse_unless(
                largest <= MOST_UNIT_QUBITS or not self.campaign.device,
                f"reference.groups: a unit has {largest} qubits, and a device can prepare the "
                f"states of {MOST_UNIT_QUBITS} at most",
            )
            refuse_unless(
                Vqe(hardest, solver).layers <= MAX_LAYERS,
                f"solver.layers: at most {MAX_LAYERS} layers are supported",
            )

    def solver_of(self, index: int, cluster: Cluster) -> Solver:
        """The solver that takes a cluster first at this point."""
        settings = self.points[index].solver
        if settings.method == "ed" or cluster.sites <= settings.exact_up_to:
            return Exact(cluster, settings.bare_states(cluster))
        return Training(Vqe(cluster, settings))

    @cached_property
    def _first_solvers(self) -> list[dict[str, tuple[Cluster, Solver]]]:
        """For each point, its clusters by name, each with its first solver."""
        return [
            {each.name: (each, self.solver_of(index, each)) for each in self.clusters(index)}
            for index in range(len(self.points))
        ]

    @cached_property
    def _first_jobs(self) -> list[list[Job]]:
        """For each point, the jobs of its first solvers.

        A cluster that several points share keeps the warm start that it got first, so that no job
        can come to wait for itself.
        """
        known: dict[str, list[Job]] = {}
        found: list[list[Job]] = [[] for _ in self.points]
        parents = sweep_parents(self.points, self.campaign.model.sweeps())
        for index, earlier in progress.counted(parents.items(), "listing the tasks of points"):
            for cluster, solver in self._first_solvers[index].values():
                if solver.key not in known:
                    known[solver.key] = self._warm_started(index, cluster, solver, earlier)
                found[index] += known[solver.key]
        return found

    def _warm_started(
        self, index: int, cluster: Cluster, solver: Solver, earlier: list[int]
    ) -> list[Job]:
        """Give a solver's job with its warm start, after any job that is needed only for that.

        The parents are the same cluster at the `earlier` points of a sweep, or else the closed
        cluster, or else a smaller one.
        """
        label, settings = self.label(index, cluster.name), self.points[index].solver
        is_cold = settings.method != "vqe" or settings.start in ("ramp", "zero")
        if isinstance(solver, Exact) or is_cold:
            return [Job(solver, label)]
        others = (
            self.nearby._first_solvers if self.nearby else [self._first_solvers[n] for n in earlier]
        )
        neighbours = (other.get(cluster.name) for other in others)
        # A name may stand for another graph at a point where some couplings are equal, or zero.
        parents = tuple(
            found[1] for found in neighbours if found and found[0].places == cluster.places
        )
        if settings.start == "auto" and parents:
            return [Job(solver, label, parents)]
        if ring := ring_parent(solver):
            return [
                Job(ring, self.label(index, ring.vqe.cluster.name)),
                Job(solver, label, (ring,)),
            ]
        smaller = smaller_parent(solver, self.predecessors(index, cluster))
        return [Job(solver, label, (smaller,) if smaller else ())]

    def solving(self, index: int, ledger: Ledger) -> Solving:
        """A point's jobs and best solvers, as far as the records allow."""
        state = Solving(list(self._first_jobs[index]), dict(self._first_solvers[index].values()))
        counted, label = self.counted(index), partial(self.label, index)
        state.sequel = partial(self.sequel, index)
        anchor(state, counted, label, ledger)
        if (tolerance := self.points[index].solver.tolerance) and state.settled:
            deepen(state, counted, tolerance, partial(self.solver_errors, index), label, ledger)
        state.add_sequels(label)
        return state

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """The jobs that solve a point's clusters and, once these have settled, measure them."""
        state = self.solving(index, ledger)
        device = measuring(self, index, ledger) if state.settled else None
        return state.jobs + (device.jobs if device else [])

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        """A device measures the counted clusters that have a circuit, and not the exact ones."""
        final = self.solving(index, ledger).final
        return [
            (cluster.name, self.source_of(index, ClusterSource(solver, embeddings)))
            for cluster, embeddings in self.counted(index).items()
            if isinstance(solver := final[cluster], Training)
        ]

    def outcome(
        self, index: int, ledger: Ledger
    ) -> tuple[Row, Solving, dict[Cluster, Solution] | None]:
        """Gather what a point has come to, for a subclass to make its row from.

        That is a row with the remarks of solver and device, the solvers, and the measured
        solutions. The last is None if nothing is to be measured.
        """
        state = self.solving(index, ledger)
        row = self._training_remarks(index, state, ledger)
        if (device := measuring(self, index, ledger)) is None:
            return row, state, None
        device.annotate(row)
        return row, state, device.solutions()

    def _training_remarks(self, index: int, state: Solving, ledger: Ledger) -> Row:
        """A row with what the training has cost, and with its warnings and notes."""
        row, settings = Row(), self.points[index].solver
        solvers = [state.final[cluster] for cluster in self.counted(index)]
        if state.shortfall:
            row.warnings["tolerance-not-reached"] = state.shortfall
        if settings.tolerance and not state.settled and all(map(ledger.has, solvers)):
            row.warnings["tolerance-not-reached"] = (
                "deeper circuits are missing or have failed; run the campaign again"
            )
        circuits = [solver for solver in solvers if isinstance(solver, Training)]
        records = {
            f"cluster {circuit.vqe.cluster.name}": record
            for circuit in circuits
            if (record := ledger.get(circuit))
        }
        row.warnings |= iteration_limit_warning(records, settings)
        if any(circuit.vqe.anchored and not circuit.vqe.is_identity for circuit in circuits):
            row.notes.append(
                "Some circuits strayed from the band, and were trained again from the bare states "
                "with the variance as their cost."
            )
        row.add(evaluations=sum(fact(ledger, job.problem, "evaluations") for job in state.jobs))
        row.add(two_qubit_gates=max(fact(ledger, solver, "two_qubit_gates") for solver in solvers))
        return row
