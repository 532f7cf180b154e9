"""Work that only checks a result or estimates its error, and where that work is done.

On a small cluster it is done on the spot, from the stored records. A store that holds a result is
then complete, whichever checks a later version adds. On a large cluster it is a job like any other.
"""

from weakref import WeakKeyDictionary

from flows.studies.ledger import Ledger
from nlce.record import Record
from quantum.training.trainer import Progress
from tasks.problems.problem import Context, Job, Problem

ON_THE_SPOT_SITES = 16
_solved: WeakKeyDictionary[Ledger, dict[str, Record]] = WeakKeyDictionary()


def check_jobs(problem: Problem, label: str) -> list[Job]:
    """The job for a check, if it is too large to be done on the spot."""
    return [Job(problem, label)] if problem.qubits > ON_THE_SPOT_SITES else []


def checked(problem: Problem, ledger: Ledger) -> Record | None:
    """The record of a check, or None while it or what it needs is missing."""
    if problem.qubits > ON_THE_SPOT_SITES:
        return ledger.get(problem)
    return solved_on_the_spot(problem, ledger)


def solved_on_the_spot(problem: Problem, ledger: Ledger) -> Record | None:
    """Solve a problem in this process, once for each ledger, and store nothing."""
    solved = _solved.setdefault(ledger, {})
    if problem.key not in solved:
        inputs = {need.key: record for need in problem.needs if (record := ledger.get(need))}
        if any(need.key not in inputs for need in problem.needs):
            return None
        context = Context(
            read=lambda need: inputs[need.key],
            has=ledger.has,
            warm=[],
            progress=Progress(),
            journal=ledger.store.journal,
            say=lambda message: None,
            store_id=ledger.store.id or "",
            session=None,
        )
        solved[problem.key] = problem.solve(context)
    return solved[problem.key]
