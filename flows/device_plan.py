"""What a campaign would ask of a device: whether it can be done, and with how many shots."""

from typing import Any

import numpy as np

from flows.studies.ledger import Ledger
from flows.studies.measuring import stored_shots
from flows.studies.study import Study, refuse_unless
from quantum.measurement.budget import expected_error, least_shots, share_out
from quantum.measurement.subject import Subject
from quantum.measurement.training import least_training_shots, training_budget
from quantum.settings import MAX_DEVICE_QUBITS, DeviceSettings
from tasks.problems.allocation import single_shot_errors
from tasks.problems.sources import Source, subject_of

_DEVICE_POINTS = 5


def _subject(source: Source, ledger: Ledger) -> Subject:
    """What would be measured: the circuit with its trained angles, or else with its first ones."""
    if record := ledger.get(source.training):
        return subject_of(source, record)
    return source.untrained_subject()


def _measured_points(study: Study[Any], ledger: Ledger) -> list[int]:
    """The first few points that have anything to measure."""
    found = (index for index in range(len(study.points)) if study.sources(index, ledger))
    return [index for index, _ in zip(found, range(_DEVICE_POINTS), strict=False)]


def check_device(study: Study[Any], ledger: Ledger) -> None:
    """Refuse a budget too small for the circuits, and a backend that cannot run them.

    The backend must exist, have enough qubits, and have quota left.
    """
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
    """One point's budget, shared out over its clusters as a run would share it."""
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
    clusters, provider = [], provider_for(device)
    for name, subject, by_circuit in zip(names, subjects, shots, strict=True):
        experiment = subject.experiment(zne=device.zne)
        clusters.append(
            {
                "cluster": name,
                "qubits": experiment.qubits,
                "circuits": int((by_circuit > 0).sum()),
                "two_qubit_depth": two_qubit_depth(provider, experiment.qubits, experiment.probes),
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
