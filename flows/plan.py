"""What a campaign needs and what a store holds, found without solving anything."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flows.campaign.campaign import Campaign
from flows.campaign.file import Source as CampaignSource
from flows.campaign.file import load, located
from flows.engine import machine
from flows.history import stored_studies, stored_study
from flows.studies.kinds import study_of
from flows.studies.study import Ledger, Study
from nlce.errors import InputError
from quantum.device.budget import expected_error, least_shots, share_out
from quantum.device.subjects import ClusterSubject, RingSubject
from quantum.settings import DeviceSettings
from quantum.training.starts import ramp_start
from storage.store import Store
from tasks.clusters import Training
from tasks.device import ClusterSource, Source, single_shot_errors, subject_of
from tasks.execute import last_failure
from tasks.problem import BASE_MEMORY, Job

_DEVICE_POINTS = 5


def current_study(campaign: Campaign, ledger: Ledger) -> Study[Any]:
    """With `remeasure`, the first measurement that is not yet complete."""
    study = study_of(campaign)
    while campaign.device and campaign.device.remeasure:
        jobs = study.all_jobs(ledger)
        if not all(ledger.has(job.problem) for job in jobs) or not any(
            j.problem.on_device for j in jobs
        ):
            break
        study.epoch += 1
    return study


def check_memory(study: Study[Any], jobs: list[Job], available: int) -> None:
    largest = max(jobs, key=lambda job: job.problem.memory, default=None)
    if largest and (need := largest.problem.memory + BASE_MEMORY) > available:
        raise InputError(
            f"{study.size_key}: {largest.label} needs about {need / 2**30:,.1f} GB of memory, and "
            f"this machine has {available / 2**30:,.1f} GB to give"
        )
    circuits = [job.problem.vqe for job in jobs if isinstance(job.problem, Training)]
    if diagrammatic := [vqe for vqe in circuits if vqe.settings.ansatz == "qca"]:
        max(
            diagrammatic, key=lambda vqe: (vqe.settings.order, len(vqe.cluster.hamiltonian.terms))
        ).circuit


def _subject(source: Source, ledger: Ledger) -> ClusterSubject | RingSubject:
    """With the trained angles or, before training, with the first ones."""
    if record := ledger.get(source.training):
        return subject_of(source, record)
    if not isinstance(source, ClusterSource):
        return source.subject(source.training.preparation.first_angles(0))
    vqe = source.training.vqe
    if vqe.settings.ansatz == "qca":
        return source.subject(vqe.hierarchy.estimates)
    return source.subject(ramp_start(vqe.circuit, vqe.cluster.hamiltonian))


def _measuring_budget(device: DeviceSettings) -> int:
    return device.shots - int(device.train_share * device.shots) * (device.train == "device")


def _measured_points(study: Study[Any], ledger: Ledger) -> list[int]:
    found = (index for index in range(len(study.points)) if study.sources(index, ledger))
    return [index for index, _ in zip(found, range(_DEVICE_POINTS), strict=False)]


def check_device(study: Study[Any], ledger: Ledger) -> None:
    """The budget covers the circuits, and the backend exists, is large enough and has quota."""
    from quantum.device.backends import MAX_QUBITS, device_target

    device = study.campaign.device
    assert device
    for index in _measured_points(study, ledger)[:1]:
        subjects = [_subject(source, ledger) for _, source in study.sources(index, ledger)]
        experiments = [subject.experiment(zne=device.zne) for subject in subjects]
        circuits, qubits = (
            sum(len(e.probes) for e in experiments),
            max(e.qubits for e in experiments),
        )
        if qubits > MAX_QUBITS:
            raise InputError(
                f"{study.size_key}: circuits for a device may have {MAX_QUBITS} qubits"
            )
        if _measuring_budget(device) < (least := least_shots(circuits, device)):
            raise InputError(
                f"device.shots: measuring {circuits:,} circuits needs {least:,} shots at least"
            )
        device_target(device, qubits)


def describe_jobs(study: Study[Any], ledger: Ledger) -> list[dict[str, Any]]:
    """Each job with its state: "finished", "failed" or "missing"."""
    rows = []
    for job in study.all_jobs(ledger):
        state, note = "finished", None
        if not ledger.has(job.problem):
            note = last_failure(job.key, ledger.store) if ledger.store.id else None
            state = "failed" if note else "missing"
            if job.key in ledger.store.records.damaged:
                note = note or "its record is damaged, and the next run solves it again"
        sizes = {"qubits": job.problem.qubits, "memory_bytes": job.problem.memory + BASE_MEMORY}
        rows.append({"label": job.label, "key": job.key, **sizes, "state": state, "note": note})
    return rows


def describe_device(study: Study[Any], ledger: Ledger) -> list[dict[str, Any]]:
    """For the first few points: circuits, depth and shots of each cluster, and the expected error."""
    device = study.campaign.device
    if device is None:
        return []
    from quantum.device.runtime import two_qubit_depth

    points = []
    for index in _measured_points(study, ledger):
        names, sources = zip(*study.sources(index, ledger), strict=True)
        subjects, budget = (
            [_subject(source, ledger) for source in sources],
            _measuring_budget(device),
        )
        errors = single_shot_errors(subjects, device, budget)
        shots = share_out(errors, [np.zeros(len(own) + 2, int) for own in errors], budget, device)
        parts = []
        for name, subject, own in zip(names, subjects, shots, strict=True):
            experiment = subject.experiment(zne=device.zne)
            depth = two_qubit_depth(device, experiment.qubits, experiment.probes)
            sizes = {
                "qubits": experiment.qubits,
                "circuits": int((own > 0).sum()),
                "two_qubit_depth": depth,
            }
            parts.append({"cluster": name, **sizes, "shots": int(own.sum())})
        label, error = study.points[index].label, expected_error(errors, shots)
        points.append(
            {
                "label": label,
                "clusters": parts,
                "training_shots": device.shots - budget,
                "expected_error": error,
            }
        )
    return points


def describe_plan(
    source: CampaignSource, location: str | None, overrides: Sequence[str]
) -> dict[str, Any]:
    campaign = load(source, overrides)
    ledger = Ledger(Store.open(location or campaign.default_store))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        if campaign.compute.is_local:
            pending = [job for job in study.all_jobs(ledger) if not ledger.has(job.problem)]
            check_memory(study, pending, machine.memory(campaign.compute))
        jobs, device = describe_jobs(study, ledger), describe_device(study, ledger)
    notes = []
    if any(point.solver.tolerance for point in study.points):
        notes.append("solver.tolerance adds deeper circuits once these are solved.")
    if device and len(study.points) > len(device):
        notes.append(f"Each of the {len(study.points)} points has a budget of its own.")
    peak = {"peak_memory_bytes": max(job["memory_bytes"] for job in jobs)}
    return {
        "name": campaign.name,
        "store": ledger.store.location,
        **peak,
        "jobs": jobs,
        "device": device,
        "notes": notes,
    }


def describe_store(location: str) -> dict[str, Any]:
    ledger = Ledger(Store.open(location))
    campaigns = [
        {"name": name, "jobs": describe_jobs(stored_study(ledger.store, name), ledger)}
        for name in stored_studies(ledger.store)
    ]
    return {"store": ledger.store.location, "campaigns": campaigns}
