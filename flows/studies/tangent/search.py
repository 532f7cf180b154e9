"""The search for a torus's ground state where the usual start does not lead to it.

An exact check decides only whether to search. Every number of flips is then tried, and the
circuits' own energies choose among them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from flows.studies.checks import check_jobs, checked
from flows.studies.ledger import Ledger
from nlce.exact.lowest import is_ising_in_a_field
from nlce.record import Record
from quantum.rings.preparation import Preparation
from quantum.rings.products import flip_counts
from quantum.rings.search import misses_ground_state, promising_starts
from tasks.problems.lowest_level import LowestLevel
from tasks.problems.problem import Job
from tasks.problems.ring_state import RingState
from tasks.problems.tangent_spectrum import TangentSpectrum

# Every start is trained this briefly, and only the most promising ones are trained to the end.
_TRIAL_ITERATIONS = 300


@dataclass
class Search:
    """How far a search has come, with its jobs up to now.

    `best` is the spectrum to report so far; `settled` says that no further job will follow.
    """

    jobs: list[Job]
    best: TangentSpectrum
    settled: bool = False


def search(first: TangentSpectrum, ledger: Ledger, label: Callable[[str], str]) -> Search:
    """The jobs from the first spectrum to the one that is reported, as far as the records allow.

    If the `first` spectrum misses the ground state, three rounds follow: a brief trial of each
    product state, the full training of the promising ones, and the tangent space around the lowest.
    The function returns at the first round whose records are missing, and is called again when they
    have arrived.
    """
    usual = first.parts[0][0]
    cluster, settings = usual.preparation.cluster, usual.settings
    jobs = [Job(state, label(f"{state.preparation.start} state")) for state, _ in first.parts]
    found = Search([*jobs, Job(first, label("tangent space"))], first)
    if is_ising_in_a_field(cluster.hamiltonian):
        return replace(found, settled=True)
    found.jobs += check_jobs(LowestLevel(cluster), label("lowest level"))
    if not (record := ledger.get(first)) or not (exact := checked(LowestLevel(cluster), ledger)):
        return found
    excess = record.arrays["energies"][0] - exact.facts["energy"]
    if not misses_ground_state(usual.preparation, excess, record.arrays["variance"][0]):
        return replace(found, settled=True)

    def trained(states: list[RingState], title: str) -> dict[RingState, Record] | None:
        """Add the states' jobs, and give their records once all of them are there."""
        found.jobs += [
            Job(state, label(f"{title} {state.preparation.flips} flips")) for state in states
        ]
        records = {state: record for state in states if (record := ledger.get(state))}
        return records if len(records) == len(states) else None

    iterations = min(settings.max_iterations, _TRIAL_ITERATIONS)
    brief = settings.model_copy(update={"max_iterations": iterations, "restarts": 0})
    starts = [
        Preparation(cluster, "product", usual.preparation.layers, flips)
        for flips in flip_counts(cluster.hamiltonian)
    ]
    if not (trials := trained([RingState(start, brief) for start in starts], "trial with")):
        return found
    parities = [tangent.parity for _, tangent in first.parts]
    promising = (state for parity in parities for state in _promising(trials, parity))
    finalists = [replace(state, settings=settings) for state in dict.fromkeys(promising)]
    if not (finals := trained(finalists, "state with")):
        return found
    parts = []
    for _, tangent in first.parts:
        state = _promising(finals, tangent.parity)[0]
        parts.append((state, replace(tangent, preparation=state.preparation)))
    second = TangentSpectrum(tuple(parts), first.levels)
    found.jobs.append(Job(second, label("tangent space of the lowest state")))
    if not (searched := ledger.get(second)):
        return found
    is_lower = searched.arrays["energies"][0] < record.arrays["energies"][0]
    return Search(found.jobs, second if is_lower else first, settled=True)


def _promising(records: dict[RingState, Record], parity: int | None) -> list[RingState]:
    """The states whose starts may turn out best for this parity, the lowest first."""
    states = {state.preparation: state for state in records}
    trained = {state.preparation: record for state, record in records.items()}
    return [states[start] for start in promising_starts(trained, parity)]
