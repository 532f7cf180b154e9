"""The search for a torus's ground state where the usual start does not lead to it.

An exact check decides only whether to search. Every number of flips is then tried, and the
circuits' own energies choose among them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flows.studies.checks import check_jobs, checked
from flows.studies.ledger import Ledger
from nlce.exact.lowest import is_ising_in_a_field
from nlce.record import Record
from nlce.reduction.accuracy import resolution
from quantum.rings.errors import energy_error
from quantum.rings.preparation import Preparation
from quantum.rings.products import flip_counts
from tasks.problems.lowest_level import LowestLevel
from tasks.problems.problem import Job
from tasks.problems.ring_state import RingState
from tasks.problems.tangent_spectrum import TangentSpectrum

# Every start is trained this briefly, and only the most promising ones are trained to the end.
_TRIAL_ITERATIONS = 300
_FINALISTS = 3
# The part of a coupling by which a circuit may miss a ground state of another Sz than its start's.
_ACROSS_SECTORS = 1e-3


@dataclass
class Search:
    """`best` is the spectrum to report so far; `settled` says that no further job will follow."""

    jobs: list[Job]
    best: TangentSpectrum
    settled: bool = False


def search(first: TangentSpectrum, ledger: Ledger, label: Callable[[str], str]) -> Search:
    """The jobs from the first spectrum to the one that is reported, as far as the records allow."""
    usual = first.parts[0][0]
    cluster, settings = usual.preparation.cluster, usual.settings
    jobs = [Job(state, label(f"{state.preparation.start} state")) for state, _ in first.parts]
    found = Search([*jobs, Job(first, label("tangent space"))], first)
    if is_ising_in_a_field(cluster.hamiltonian):
        return replace(found, settled=True)
    found.jobs += check_jobs(LowestLevel(cluster), label("lowest level"))
    if not (record := ledger.get(first)) or not (exact := checked(LowestLevel(cluster), ledger)):
        return found
    if not _is_suspect(usual.preparation, record, exact.facts["energy"]):
        return replace(found, settled=True)

    def trained(states: list[RingState], title: str) -> dict[RingState, Record] | None:
        found.jobs += [Job(s, label(f"{title} {s.preparation.flips} flips")) for s in states]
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


def _is_suspect(preparation: Preparation, spectrum: Record, ground_energy: float) -> bool:
    """Whether the lowest level lies further above the ground state than its variance explains."""
    hamiltonian, variance = preparation.hamiltonian, spectrum.arrays["variance"][0]
    explained = energy_error(variance, hamiltonian.scale)
    if preparation.start == "singlets":
        # Frustrated magnets have singlets far less than a coupling apart, which the estimate
        # does not allow for.
        explained = np.sqrt(variance)
    elif hamiltonian.conserves_sz:
        # The usual circuit finds |0…0⟩ exactly. Any other Sz it reaches only by chance.
        explained = min(explained, _ACROSS_SECTORS * hamiltonian.scale)
    excess = spectrum.arrays["energies"][0] - ground_energy
    return bool(excess > explained + resolution(hamiltonian))


def _promising(records: dict[RingState, Record], parity: int | None) -> list[RingState]:
    """The states that may turn out best for the levels of one parity, the lowest first.

    Where Sz is conserved, the ground state serves both parities: one inserted flip then reaches
    the sectors on either side of it, while a state from one of them would miss the other.
    """
    hamiltonian = next(iter(records)).preparation.hamiltonian
    states = sorted(records, key=lambda state: records[state].facts["energy"])
    if parity is not None and not hamiltonian.conserves_sz:
        states = [state for state in states if state.preparation.is_odd == parity]
    lowest = records[states[0]].facts["energy"]

    def may_reach_lowest(state: RingState) -> bool:
        facts = records[state].facts
        return bool(facts["energy"] - energy_error(facts["residual"], hamiltonian.scale) <= lowest)

    return list(filter(may_reach_lowest, states))[:_FINALISTS]
