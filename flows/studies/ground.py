"""Whether a finite cluster's result holds the ground state, and the lowest level above it."""

from flows.studies.checks import check_jobs, checked
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from nlce.clusters.cluster import Cluster
from nlce.exact.lowest import is_ising_in_a_field
from nlce.reduction.accuracy import resolution
from tasks.problems.checks import TwoLowestLevels
from tasks.problems.lowest_level import LowestLevel
from tasks.problems.problem import Job

UNCHECKED = "the exact check of this result is missing or has failed"


def ground_jobs(cluster: Cluster, label: str) -> list[Job]:
    """The jobs that check whether the ground state is the one that grows out of the reference.

    Ising models in a field need none. In the X basis only the field is off-diagonal, and it has one
    sign, so by the Perron-Frobenius theorem the ground state is unique and overlaps |0…0⟩.
    """
    if not cluster.is_polarised:
        return gap_jobs(cluster, label)
    if is_ising_in_a_field(cluster.hamiltonian):
        return []
    return [Job(LowestLevel(cluster), label)]


def check_ground(row: Row, cluster: Cluster, energy: float, ledger: Ledger) -> None:
    """Warn if a level lies below `energy`, that of the exact state which the method aims at."""
    if not cluster.is_polarised:
        record = checked(TwoLowestLevels(cluster), ledger)
        lowest = record.arrays["energies"][0] if record else None
    elif is_ising_in_a_field(cluster.hamiltonian):
        return
    else:
        record = ledger.get(LowestLevel(cluster))
        lowest = record.facts["energy"] if record else None
    if lowest is None:
        row.warnings.setdefault("missing-clusters", UNCHECKED)
    elif lowest < energy - resolution(cluster.hamiltonian):
        start = "|0…0⟩" if cluster.is_polarised else cluster.model.reference.wording.state
        row.warnings["not-the-ground-state"] = (
            f"the exact state that grows out of {start} lies at {energy + cluster.constant:.6g}, "
            f"but the ground state at {lowest + cluster.constant:.6g}; for the true spectrum, use "
            "[tangent]"
        )


def gap_jobs(cluster: Cluster, label: str) -> list[Job]:
    """The jobs that find the lowest excitation of any kind."""
    return check_jobs(TwoLowestLevels(cluster), label)


def check_gap(row: Row, cluster: Cluster, exact_gap: float, where: str, ledger: Ledger) -> None:
    """Add a note if an excitation lies below `exact_gap`, the lowest that the method aims at.

    Such a level may be a bound pair of flips. `where` names the results from which it is absent.
    """
    if "not-the-ground-state" in row.warnings:
        return
    if (record := checked(TwoLowestLevels(cluster), ledger)) is None:
        row.warnings.setdefault("missing-clusters", UNCHECKED)
        return
    ground, first = record.arrays["energies"]
    if first - ground < exact_gap - 10 * resolution(cluster.hamiltonian):
        text = (
            f"The lowest excitation, {first - ground:.6g} above the ground state, is absent from "
            f'{where}. [tangent] with method = "ed" lists the levels of every kind on a torus.'
        )
        row.notes.append(text)
        if "band-not-isolated" in row.warnings:
            row.warnings["band-not-isolated"] += f". {text.removesuffix('.')}"
