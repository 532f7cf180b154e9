"""When a trained circuit is not good enough, and which circuit is to follow it.

Every decision depends on stored records alone, so a restart and the reduction arrive at the same.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from flows.studies.ledger import Ledger
from nlce.clusters.cluster import Cluster
from nlce.record import Record, solution_from
from nlce.subspace import Solution
from quantum.settings import MAX_LAYERS
from quantum.training.vqe import RUNG_GROWTH, Vqe
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Job, Problem

Solver = Exact | Training
# Gives the error that `tolerance` bounds, and each cluster's part in it.
ErrorBudget = Callable[[Mapping[Cluster, Solution]], tuple[float, dict[Cluster, float]]]
_MOST_RUNGS = 7
_MOST_ANGLES = 4000


@dataclass
class Solving:
    """How far one point's clusters have come.

    `final` is each cluster's best solver so far, and `settled` says that no better one will follow.
    `shortfall` says why `tolerance` was not reached, if it was not. `sequel` gives the problem that
    completes a solver's record, as the tangent space does for a Green's function.
    """

    jobs: list[Job]
    final: dict[Cluster, Solver]
    settled: bool = True
    shortfall: str | None = None
    sequel: Callable[[Solver], Problem | None] = lambda solver: None

    def is_solved(self, solver: Solver, ledger: Ledger) -> bool:
        """Whether a solver has its record, and so has any sequel."""
        return all(ledger.has(problem) for problem in (solver, self.sequel(solver)) if problem)

    def add_sequels(self, label: Callable[[str], str]) -> None:
        """Add the jobs that complete the records of the best solvers so far."""
        known = {job.key for job in self.jobs}
        for cluster, solver in self.final.items():
            if (sequel := self.sequel(solver)) and sequel.key not in known:
                self.jobs.append(Job(sequel, label(f"{cluster.name} tangent space")))

    def solutions(self, ledger: Ledger) -> dict[Cluster, Solution]:
        """The solution of each cluster whose best solver is solved."""
        found = {}
        for cluster, solver in self.final.items():
            record, sequel = ledger.get(solver), self.sequel(solver)
            if record and (rest := ledger.get(sequel) if sequel else Record()):
                found[cluster] = solution_from(record | rest)
        return found


def fact(ledger: Ledger, problem: Problem, name: str) -> float:
    """A number about a problem's circuit, or 0 if the circuit, its record or that is missing."""
    record = None if isinstance(problem, Exact) else ledger.get(problem)
    return float(record.facts.get(name, 0)) if record else 0.0


def anchor(
    state: Solving, counted: Mapping[Cluster, object], label: Callable[[str], str], ledger: Ledger
) -> None:
    """Replace each circuit that strays from the band by one that is anchored to the bare states.

    An anchored circuit starts near the identity and minimises the variance; see `Vqe`. It replaces
    the first only if its levels are purer. `state` is changed in place, and stays unsettled while a
    `counted` cluster waits for its anchored circuit.
    """
    for cluster, first in state.final.items():
        if not isinstance(first, Training):
            continue
        anchored, record = Training(replace(first.vqe, anchored=True)), ledger.get(first)
        trained = solution_from(record) if record else None
        if first.vqe.can_break_conservation:
            # The identity is exact. Only a sound circuit that is in the store goes before it.
            if trained is None or not trained.subspace.spans_bare_states:
                state.jobs = [job for job in state.jobs if job.key != first.key]
                state.jobs.append(Job(anchored, label(cluster.name)))
                state.final[cluster] = anchored
        elif first.vqe.settings.method == "vqe" and trained and trained.has_strayed:
            state.jobs.append(Job(anchored, label(f"{cluster.name} anchored")))
            if (second := ledger.get(anchored)) is None:
                state.settled &= cluster not in counted
            elif second.facts["purity"] > trained.purity:
                state.final[cluster] = anchored


def deepen(
    state: Solving,
    counted: Mapping[Cluster, object],
    tolerance: float,
    errors: ErrorBudget,
    label: Callable[[str], str],
    ledger: Ledger,
) -> None:
    """Add deeper circuits for the clusters of largest error, round by round, to meet `tolerance`.

    Each cluster climbs a ladder of ever deeper circuits, whose best rung is that of least residual
    variance. The rounds stop at the first one whose records are not all there yet. `state` is
    changed in place.
    """
    ladders = {cluster: [state.final[cluster]] for cluster in counted}
    while all(ledger.has(ladder[-1]) for ladder in ladders.values()):
        for cluster, ladder in ladders.items():
            state.final[cluster] = min(
                ladder[::-1], key=lambda rung: fact(ledger, rung, "residual")
            )
        state.add_sequels(label)
        if not all(state.is_solved(state.final[cluster], ledger) for cluster in counted):
            break
        total, parts = errors(state.solutions(ledger))
        if not total > tolerance:  # an error that is unknown cannot be cured either
            return
        curable = {
            cluster: part
            for cluster, part in parts.items()
            if _can_deepen(ladders[cluster], ledger)
        }
        # Give up if the clusters that can still gain hold too little of the error to matter.
        if sum(curable.values()) < max(total - tolerance, tolerance) / 10:
            worst = max(parts, key=lambda cluster: parts[cluster])
            is_crowded = bool(fact(ledger, state.final[worst], "crowded"))
            state.shortfall = _shortfall(total, tolerance, worst, is_crowded=is_crowded)
            return
        largest = max(curable.values(), default=0.0)
        worth_deepening = [cluster for cluster, part in curable.items() if part >= largest / 3]
        for cluster in worth_deepening:
            last = ladders[cluster][-1]
            assert isinstance(last, Training)
            deeper = Training(replace(last.vqe, rung=last.vqe.rung + 1))
            name = f"{cluster.name} deeper ({deeper.vqe.rung})"
            state.jobs.append(Job(deeper, label(name), (last,)))
            ladders[cluster].append(deeper)
    state.settled = False


def _can_deepen(ladder: list[Solver], ledger: Ledger) -> bool:
    """Whether a next rung stays within the limits, and the last two have halved the residual."""
    last = ladder[-1]
    if (
        isinstance(last, Exact)
        or not 0 < fact(ledger, last, "angles") * RUNG_GROWTH <= _MOST_ANGLES
    ):
        return False
    residuals = [fact(ledger, rung, "residual") for rung in ladder]
    is_gaining = len(ladder) < 3 or residuals[-1] < residuals[-3] / 2
    return is_gaining and _has_next_rung(last.vqe)


def _has_next_rung(vqe: Vqe) -> bool:
    """Whether the ladder goes on above this circuit, within the limits on rungs and layers."""
    # A rung of "qca" is a further order of perturbation theory, which ends at the eighth.
    rungs = min(3, 8 - vqe.settings.order) if vqe.settings.ansatz == "qca" else _MOST_RUNGS
    return vqe.rung < rungs and RUNG_GROWTH * vqe.layers <= MAX_LAYERS


def _shortfall(total: float, tolerance: float, worst: Cluster, *, is_crowded: bool) -> str:
    """The warning that the tolerance was not reached, with its cause and what to change."""
    cause = "deeper circuits gain no more; loosen solver.tolerance, or try another ansatz or seed"
    if is_crowded:
        cause = (
            "the band meets other states there, and a circuit can hardly tell near levels apart; "
            "loosen solver.tolerance, or raise solver.exact_up_to"
        )
    return (
        f"the solver's error is {total:.1e}, above the tolerance of {tolerance:.1e}; "
        f"cluster {worst.name} adds most, and {cause}"
    )
