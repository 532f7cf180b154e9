"""What a campaign needs and what a store holds, found without solving anything."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from flows.campaign.bonds import describe_bonds
from flows.campaign.campaign import Campaign
from flows.campaign.file import Source as CampaignSource
from flows.campaign.file import load, located
from flows.campaign.slips import slips_of
from flows.engine import machine
from flows.history import stored_names, stored_study
from flows.reduction import output_folder
from flows.reports.summary import distinct_warnings
from flows.studies.kinds import study_of
from flows.studies.measuring import stored_shots
from flows.studies.study import Ledger, Study, distinct_notes, refuse_unless
from nlce.errors import InputError
from quantum.measurement.budget import expected_error, least_shots, share_out
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.ring import RingSubject
from quantum.measurement.training import least_training_shots, training_budget
from quantum.settings import MAX_DEVICE_QUBITS, DeviceSettings
from storage.store import Store
from tasks.execute import last_failure
from tasks.problems.allocation import single_shot_errors
from tasks.problems.circuit import Training
from tasks.problems.counts import Measurement
from tasks.problems.problem import BASE_MEMORY, Job
from tasks.problems.sources import Source, subject_of

_DEVICE_POINTS = 5


def current_study(campaign: Campaign, ledger: Ledger) -> Study[Any]:
    """With `remeasure`, the last measurement if it is not complete, or else a new one."""
    study = study_of(campaign)
    if campaign.device and campaign.device.remeasure:
        with contextlib.suppress(InputError):  # the store has not seen this campaign
            last = stored_study(ledger.store, campaign.name)
            study.epoch = last.epoch + _is_measured(last, ledger)
        while _is_measured(study, ledger):  # by a campaign of another name
            study.epoch += 1
    return study


def _is_measured(study: Study[Any], ledger: Ledger) -> bool:
    problems = [job.problem for job in study.all_jobs(ledger)]
    measures = any(isinstance(problem, Measurement) for problem in problems)
    return measures and all(map(ledger.has, problems))


def check_memory(study: Study[Any], jobs: list[Job], available: int) -> None:
    largest = max(jobs, key=lambda job: job.problem.memory, default=None)
    if largest and (need := largest.problem.memory + BASE_MEMORY) > available:
        raise InputError(
            f"{study.size_key}: {largest.label} needs about {need / 2**30:,.1f} GB of memory, and "
            f"this machine has {available / 2**30:,.1f} GB to give"
        )


def check_diagrams(jobs: list[Job]) -> None:
    """Only building the largest perturbative circuit shows whether it has too many diagrams."""
    circuits = (job.problem.vqe for job in jobs if isinstance(job.problem, Training))
    if qca := [vqe for vqe in circuits if vqe.settings.ansatz == "qca"]:
        _ = max(qca, key=lambda v: (v.settings.order, len(v.cluster.hamiltonian.terms))).circuit


def _subject(source: Source, ledger: Ledger) -> ClusterSubject | RingSubject:
    """With the trained angles or, before training, with the first ones."""
    if record := ledger.get(source.training):
        return subject_of(source, record)
    return source.untrained_subject()


def _measured_points(study: Study[Any], ledger: Ledger) -> list[int]:
    found = (index for index in range(len(study.points)) if study.sources(index, ledger))
    return [index for index, _ in zip(found, range(_DEVICE_POINTS), strict=False)]


def check_device(study: Study[Any], ledger: Ledger) -> None:
    """The budget covers the circuits, and the backend exists, is large enough and has quota."""
    from quantum.providers.choice import provider_for

    device = study.campaign.device
    assert device
    for index in _measured_points(study, ledger)[:1]:
        sources = [source for _, source in study.sources(index, ledger)]
        refuse_unless(
            max(source.training.qubits for source in sources) < MAX_DEVICE_QUBITS,
            f"{study.size_key}: a cluster for a device may have "
            f"{MAX_DEVICE_QUBITS - 1} sites at most",
        )
        subjects = [_subject(source, ledger) for source in sources]
        experiments = [subject.experiment(zne=device.zne) for subject in subjects]
        circuits = sum(len(experiment.probes) for experiment in experiments)
        least, training = least_shots(circuits, device), training_budget(device)
        refuse_unless(
            device.shots - training >= least,
            f"device.shots: measuring {circuits:,} circuits needs {least:,} shots at least, "
            f"and has {device.shots - training:,}",
        )
        if device.train == "device":
            least = len(subjects) * max(
                least_training_shots(subject, device) for subject in subjects
            )
            refuse_unless(
                training >= least,
                f"device.shots: training needs {least:,} shots at least, and has {training:,}; "
                "raise shots or train_share, or lower train_steps",
            )
        provider_for(device).check(max(experiment.qubits for experiment in experiments))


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
    """For the first few points: each cluster's circuits, depth and shots, and the error."""
    if (device := study.campaign.device) is None:
        return []
    check_device(study, ledger)
    points = _measured_points(study, ledger)
    return [_describe_point(study, index, device, ledger) for index in points]


def _describe_point(
    study: Study[Any], index: int, device: DeviceSettings, ledger: Ledger
) -> dict[str, Any]:
    from quantum.providers.choice import provider_for
    from quantum.providers.sampling import two_qubit_depth

    names, sources = zip(*study.sources(index, ledger), strict=True)
    subjects = [_subject(source, ledger) for source in sources]
    training = 0 if study.epoch else training_budget(device)
    errors = single_shot_errors(subjects, device, device.shots - training)
    stored = [
        sum(stored_shots(study, index, source, ledger), np.zeros(len(of_source) + 2, int))
        for source, of_source in zip(sources, errors, strict=True)
    ]
    more = share_out(errors, stored, device.shots - training, device)
    shots = [old + new for old, new in zip(stored, more, strict=True)]
    clusters = []
    for name, subject, by_circuit in zip(names, subjects, shots, strict=True):
        experiment = subject.experiment(zne=device.zne)
        clusters.append(
            {
                "cluster": name,
                "qubits": experiment.qubits,
                "circuits": int((by_circuit > 0).sum()),
                "two_qubit_depth": two_qubit_depth(
                    provider_for(device), experiment.qubits, experiment.probes
                ),
                "shots": int(by_circuit.sum()),
            }
        )
    return {
        "label": study.points[index].label,
        "clusters": clusters,
        "training_shots": training,
        "stored_shots": int(sum(by_circuit.sum() for by_circuit in stored)),
        "expected_error": expected_error(errors, shots),
    }


def _draw_lattice(campaign: Campaign, store: Store, out: str | None) -> str:
    """Write the figure of the lattice into the output folder, and give its path."""
    from flows.reports.files import png, write
    from flows.reports.lattice_figure import lattice_figure

    path = output_folder(out, campaign, store) / "lattice.png"
    figure = lattice_figure(campaign.name, campaign.model.geometry, describe_bonds(campaign.model))
    return str(write(path, png(figure)))


def describe_plan(
    source: CampaignSource, location: str | None, overrides: Sequence[str], out: str | None = None
) -> dict[str, Any]:
    """The JSON of `nlce plan`. The figure of the lattice is the only thing that it writes."""
    campaign = load(source, overrides)
    ledger = Ledger(Store.open(location or campaign.default_store))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        pending = [job for job in study.all_jobs(ledger) if not ledger.has(job.problem)]
        if campaign.compute.is_local:
            check_memory(study, pending, machine.memory(campaign.compute))
        check_diagrams(pending)
        jobs, device = describe_jobs(study, ledger), describe_device(study, ledger)
    slips = slips_of(campaign)
    notes = distinct_notes(study.points, [of_point.notes for of_point in slips])
    labels = [point.label for point in study.points]
    try:
        figure = _draw_lattice(campaign, ledger.store, out)
    except (InputError, OSError) as error:
        figure = None
        notes.append(f"The lattice is not drawn ({error}).")
    if any(point.solver.tolerance for point in study.points):
        notes.append("solver.tolerance adds deeper circuits once these are solved.")
    if device and len(study.points) > len(device):
        notes.append(f"Each of the {len(study.points)} points has a budget of its own.")
    if stored := sum(point["stored_shots"] for point in device):
        notes.append(f"{stored:,} of these shots are in the store, and are not paid for again.")
    peak = {"peak_memory_bytes": max(job["memory_bytes"] for job in jobs)}
    return {
        "name": campaign.name,
        "store": ledger.store.location,
        **peak,
        "jobs": jobs,
        "device": device,
        "point_count": len(labels),
        "bonds": describe_bonds(campaign.model),
        "figure": figure,
        "warnings": distinct_warnings(labels, [of_point.warnings for of_point in slips]),
        "notes": notes,
    }


def describe_store(location: str) -> dict[str, Any]:
    ledger = Ledger(Store.open(location))
    campaigns = [
        {"name": name, "jobs": describe_jobs(stored_study(ledger.store, name), ledger)}
        for name in stored_names(ledger.store)
    ]
    return {"store": ledger.store.location, "campaigns": campaigns}
