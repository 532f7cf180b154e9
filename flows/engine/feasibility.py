"""Checks before any work, that the jobs which are still to do can be done."""

from typing import Any

from flows.studies.study import Study
from nlce.errors import InputError
from tasks.problems.circuit import Training
from tasks.problems.problem import BASE_MEMORY, Job


def check_memory(study: Study[Any], jobs: list[Job], available: int) -> None:
    """Refuse the jobs if the largest needs more than the bytes that are available."""
    largest = max(jobs, key=lambda job: job.problem.memory, default=None)
    if largest and (need := largest.problem.memory + BASE_MEMORY) > available:
        raise InputError(
            f"{study.size_key}: {largest.label} needs about {need / 2**30:,.1f} GB of memory, and "
            f"this machine has {available / 2**30:,.1f} GB to give"
        )


def check_diagrams(jobs: list[Job]) -> None:
    """Refuse a perturbative circuit with too many diagrams. Only building it shows that."""
    circuits = (job.problem.vqe for job in jobs if isinstance(job.problem, Training))
    if qca := [vqe for vqe in circuits if vqe.settings.ansatz == "qca"]:
        _ = max(qca, key=lambda v: (v.settings.order, len(v.cluster.hamiltonian.terms))).circuit
