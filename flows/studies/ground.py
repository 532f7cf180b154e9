"""Whether the state that grows out of |0…0⟩ is a finite cluster's ground state."""

from flows.studies.study import Ledger, Row
from nlce.geometry.cluster import Cluster
from tasks.clusters import LowestLevel
from tasks.problem import Job


def ground_jobs(cluster: Cluster, label: str) -> list[Job]:
    """None for Ising models: the field is all that is off-diagonal in the X basis, so it is."""
    words = (word.letters for word, _ in cluster.hamiltonian.terms)
    return [] if set(words) <= {"X", "XX", "Z"} else [Job(LowestLevel(cluster), label)]


def check_ground(row: Row, cluster: Cluster, energy: float, ledger: Ledger) -> None:
    record = ledger.get(LowestLevel(cluster))
    if record and (lowest := record.facts["energy"]) < energy - 1e-6 * cluster.hamiltonian.scale:
        row.warnings["not-the-ground-state"] = (
            f"the exact state that grows out of |0…0⟩ lies at {energy:.6g}, but the ground state "
            f"at {lowest:.6g}; for the true spectrum, use [tangent]"
        )
