"""How a point's clusters are solved: which solver, from which warm start, and how deep."""

import itertools
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from flows.studies.ledger import Ledger
from flows.studies.measuring import Measuring, measuring
from flows.studies.row import Row
from flows.studies.study import Study, refuse_unless
from flows.studies.training import iteration_limit_warning
from nlce.clusters.cluster import Cells, Cluster
from nlce.exact import fermions
from nlce.parsing import Table
from nlce.record import Record, solution_from
from nlce.reduction.expansion import Weighted
from nlce.subspace import LEAST_PURITY, Solution
from quantum.measurement.subjects import ClusterSubject
from quantum.settings import MAX_LAYERS
from quantum.training.vqe import Vqe
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Job, Problem
from tasks.problems.sources import ClusterSource, Source

_T = TypeVar("_T", bound=Table)
Solver = Exact | Training
# A sweep is cut into stretches of this many points, which run side by side.
_STRETCH = 12
_RUNGS = 7
_MOST_ANGLES = 4000
MAX_QUBITS = 30


@dataclass
class Solving:
    """`final` is each cluster's best solver so far; `settled`, that no deeper one will follow."""

    jobs: list[Job]
    final: dict[Cells, Solver]
    settled: bool = True
    shortfall: str | None = None


class SolvingStudy(Study[_T]):
    @abstractmethod
    def clusters(self, index: int) -> dict[Cells, Cluster]:
        """Small ones first."""

    @abstractmethod
    def counting(self, index: int) -> dict[Cells, Weighted]:
        """The clusters that enter the result, with the boxes that they stand for."""

    @abstractmethod
    def solver_errors(
        self, index: int, solutions: Mapping[Cells, Solution]
    ) -> tuple[float, dict[Cells, float]]:
        """The error that `tolerance` bounds, and each cluster's part in it."""

    def check_solvable(self, largest: Cluster, index: int) -> None:
        point = self.points[index]
        refuse_unless(
            point.model.is_polarised,
            f"model: [{self.campaign.kind}] needs a field -h·Z with h > 0 on every site, so that "
            "|0…0⟩ is the state to start from. For a model without one, use [tangent]",
        )
        hamiltonian, solver = largest.hamiltonian, point.solver
        free = fermions.is_free(hamiltonian) and (solver.method == "ed" or solver.ansatz == "hva")
        refuse_unless(
            largest.sites <= MAX_QUBITS or (free and not self.campaign.device),
            f"{self.size_key}: a cluster of {largest.sites} sites does not fit into any memory; "
            f"beyond {MAX_QUBITS}, only open Ising chains without hl can be simulated",
        )
        if solver.method != "ed":
            refuse_unless(
                solver.cost != "trace-1qp" or hamiltonian.keeps_parity,
                'solver.cost: without parity, "trace-1qp" falls into the ground state; use '
                '"trace" or "variance-1qp"',
            )
            refuse_unless(
                Vqe(largest, solver).layers <= MAX_LAYERS,
                f"solver.layers: at most {MAX_LAYERS} layers are supported",
            )

    def _solver(self, index: int, cluster: Cluster) -> Solver:
        settings = self.points[index].solver
        if settings.method == "ed" or cluster.sites <= settings.exact_up_to:
            return Exact(cluster, settings.excited)
        return Training(Vqe(cluster, settings))

    @cached_property
    def _first(self) -> list[dict[Cells, Solver]]:
        return [
            {cells: self._solver(index, cluster) for cells, cluster in self.clusters(index).items()}
            for index in range(len(self.points))
        ]

    @cached_property
    def _earlier(self) -> dict[int, list[int]]:
        """For each point, the three before it in its stretch, which runs from strong to weak."""
        sweeps = self.campaign.model.sweeps()
        axis = max(sweeps, key=lambda name: len(sweeps[name]), default="")
        lines = defaultdict(list)
        for index, point in enumerate(self.points):
            others = tuple((point.couplings | {axis: point.couplings.get(axis, 0) > 0}).values())
            lines[others, point.solver].append(index)
        earlier = {}
        for line in lines.values():
            line.sort(key=lambda index: -abs(self.points[index].couplings.get(axis, 0)))
            for place, index in enumerate(line):
                earlier[index] = line[max(place - 3, place - place % _STRETCH) : place][::-1]
        return earlier

    @cached_property
    def _first_jobs(self) -> list[list[Job]]:
        """A cluster that several points share keeps its first warm start, so no loop can form."""
        known: dict[str, list[Job]] = {}
        found: list[list[Job]] = [[] for _ in self.points]
        for index in self._earlier:
            for cells, problem in self._first[index].items():
                if problem.key not in known:
                    known[problem.key] = self._warm_started(index, cells, problem)
                found[index] += known[problem.key]
        return found

    def _warm_started(self, index: int, cells: Cells, problem: Solver) -> list[Job]:
        label, settings = (
            self.label(index, self.clusters(index)[cells].name),
            self.points[index].solver,
        )
        if (
            isinstance(problem, Exact)
            or settings.method != "vqe"
            or settings.start in ("ramp", "zero")
        ):
            return [Job(problem, label)]
        earlier = (self._first[other].get(cells) for other in self._earlier[index])
        if settings.start == "auto" and (parents := tuple(filter(None, earlier))):
            return [Job(problem, label, parents)]
        ring = replace(problem.vqe.cluster, periodic=True)
        if settings.ansatz == "phva" and ring.hamiltonian != problem.vqe.cluster.hamiltonian:
            parent = Training(
                Vqe(ring, settings.model_copy(update={"cost": "energy", "ansatz": "hva"}))
            )
            return [Job(parent, self.label(index, ring.name)), Job(problem, label, (parent,))]
        # Chains step by two, which keeps a middle site in the middle and two tasks going.
        step = 2 if sorted(cells)[:-1] == [1] * (len(cells) - 1) else 1
        smaller = (
            self._first[index].get(tuple(n - step * (a == axis) for a, n in enumerate(cells)))
            for axis in range(len(cells))
            if cells[axis] == max(cells) and settings.ansatz == "hva"
        )
        least = 6 if settings.start == "auto" else 2
        worthwhile = (
            p for p in smaller if isinstance(p, Training) and p.vqe.cluster.sites >= least
        )
        return [Job(problem, label, tuple(itertools.islice(worthwhile, 1)))]

    def solving(self, index: int, ledger: Ledger) -> Solving:
        """Deepen the clusters with the largest errors, round by round, until `tolerance` is met."""
        state = Solving(list(self._first_jobs[index]), dict(self._first[index]))
        tolerance, counting = self.points[index].solver.tolerance, self.counting(index)
        self._anchor(state, index, ledger)
        ladders = {cells: [state.final[cells]] for cells in counting}
        while tolerance is not None and state.settled:
            if not all(ledger.has(ladder[-1]) for ladder in ladders.values()):
                state.settled = False
                break
            for cells, ladder in ladders.items():
                state.final[cells] = min(ladder[::-1], key=lambda p: _fact(ledger, p, "residual"))
            total, parts = self.solver_errors(index, self.solutions(state, ledger))
            if total <= tolerance:
                break
            open_parts = {c: e for c, e in parts.items() if _can_deepen(ladders[c], ledger)}
            if sum(open_parts.values()) < max(total - tolerance, tolerance) / 10:
                worst = max(parts, key=lambda cells: parts[cells])
                state.shortfall = _shortfall(total, tolerance, state.final[worst], ledger)
                break
            for cells in (c for c, e in open_parts.items() if e >= max(open_parts.values()) / 3):
                last = ladders[cells][-1]
                assert isinstance(last, Training)
                deeper = Training(replace(last.vqe, rung=last.vqe.rung + 1))
                name = f"{last.vqe.cluster.name} deeper ({deeper.vqe.rung})"
                state.jobs.append(Job(deeper, self.label(index, name), (last,)))
                ladders[cells].append(deeper)
        return state

    def _anchor(self, state: Solving, index: int, ledger: Ledger) -> None:
        """Train again, from the bare states, each circuit that has strayed from the band."""
        for cells, first in state.final.items():
            if not isinstance(first, Training):
                continue
            anchored, record = Training(replace(first.vqe, anchored=True)), ledger.get(first)
            hamiltonian = first.vqe.cluster.hamiltonian
            if hamiltonian.conserves_sz and any(word.flips for word, _ in hamiltonian.terms):
                # The identity is exact. Only a sound circuit that is in the store goes before it.
                if record is None or np.linalg.svdvals(record.arrays["overlap"]).min() < 0.99:
                    state.jobs = [job for job in state.jobs if job.key != first.key]
                    state.jobs.append(Job(anchored, self.label(index, first.vqe.cluster.name)))
                    state.final[cells] = anchored
            elif first.vqe.settings.method == "vqe" and _purity(record) < LEAST_PURITY:
                name = f"{first.vqe.cluster.name} anchored"
                state.jobs.append(Job(anchored, self.label(index, name)))
                if (second := ledger.get(anchored)) is None:
                    state.settled &= cells not in self.counting(index)
                elif _purity(second) > _purity(record):
                    state.final[cells] = anchored

    def solutions(self, state: Solving, ledger: Ledger) -> dict[Cells, Solution]:
        records = ((cells, ledger.get(problem)) for cells, problem in state.final.items())
        return {cells: solution_from(record) for cells, record in records if record}

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        state = self.solving(index, ledger)
        device = measuring(self, index, ledger) if state.settled else None
        return state.jobs + (device.jobs if device else [])

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        final = self.solving(index, ledger).final
        return [
            (problem.vqe.cluster.name, ClusterSource(problem, boxes))
            for cells, boxes in self.counting(index).items()
            if isinstance(problem := final[cells], Training)
        ]

    def outcome(
        self, index: int, ledger: Ledger
    ) -> tuple[Row, Solving, dict[Cells, Solution] | None]:
        """A row with the solver's and the device's remarks, and any measured solutions."""
        row, state = Row(), self.solving(index, ledger)
        if state.shortfall:
            row.warnings["tolerance-not-reached"] = state.shortfall
        settings = self.points[index].solver
        counted = [state.final[cells] for cells in self.counting(index)]
        if settings.tolerance and not state.settled and all(map(ledger.has, counted)):
            row.warnings["tolerance-not-reached"] = (
                "deeper circuits are missing or have failed; run the campaign again"
            )
        circuits = [problem for problem in counted if isinstance(problem, Training)]
        trained = {f"cluster {p.vqe.cluster.name}": r for p in circuits if (r := ledger.get(p))}
        row.warnings |= iteration_limit_warning(trained, settings)
        if any(p.vqe.anchored and not p.vqe.is_identity for p in circuits):
            row.notes.append(
                "Some circuits strayed from the band, and were trained again from the bare states "
                "with the variance as their cost."
            )
        row.add(evaluations=sum(_fact(ledger, job.problem, "evaluations") for job in state.jobs))
        gates = (
            _fact(ledger, state.final[cells], "two_qubit_gates") for cells in self.counting(index)
        )
        row.add(two_qubit_gates=max(gates))
        device: Measuring | None = measuring(self, index, ledger)
        if device is None:
            return row, state, None
        device.annotate(row)
        measured = {
            subject.trained.cluster.cells: subject.solution(matrices)
            for subject, matrices in device.estimates()
            if isinstance(subject, ClusterSubject)
        }
        return row, state, measured


def _fact(ledger: Ledger, problem: Problem, name: str) -> float:
    record = ledger.get(problem)
    return float(record.facts.get(name, 0)) if record else 0.0


def _purity(record: Record | None) -> float:
    purity = record.facts["purity"] if record else None
    return 1.0 if purity is None else float(purity)


def _can_deepen(ladder: list[Solver], ledger: Ledger) -> bool:
    last = ladder[-1]
    if isinstance(last, Exact) or not 0 < _fact(ledger, last, "angles") * 1.5 <= _MOST_ANGLES:
        return False
    residuals = [_fact(ledger, problem, "residual") for problem in ladder]
    gaining = len(ladder) < 3 or residuals[-1] < residuals[-3] / 2
    settings = last.vqe.settings
    rungs = min(3, 8 - settings.order) if settings.ansatz == "qca" else _RUNGS
    return gaining and last.vqe.rung < rungs and 1.5 * last.vqe.layers <= MAX_LAYERS


def _shortfall(total: float, tolerance: float, worst: Solver, ledger: Ledger) -> str:
    assert isinstance(worst, Training)
    cause = "deeper circuits gain no more; loosen solver.tolerance, or try another ansatz or seed"
    if _fact(ledger, worst, "crowded"):
        cause = (
            "the band meets other states there, and a circuit can hardly tell near levels apart; "
            "loosen solver.tolerance, or raise solver.exact_up_to"
        )
    return (
        f"the solver's error is {total:.1e}, above the tolerance of {tolerance:.1e}; "
        f"cluster {worst.vqe.cluster.name} adds most, and {cause}"
    )
