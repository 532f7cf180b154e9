"""What a campaign would ask of a device: whether it can be done, and at what cost."""

import math
from typing import Any

import numpy as np

from flows.queued import queued_jobs
from flows.studies.ledger import Ledger
from flows.studies.measuring import measuring, series_of
from flows.studies.study import Study, refuse_unless
from quantum.measurement.billing import SESSION_GAP, held_seconds
from quantum.measurement.budget import least_shots
from quantum.measurement.forecast import forecast_bias, forecast_shifts
from quantum.measurement.receipts import bill_of
from quantum.measurement.subject import Subject
from quantum.measurement.training import least_training_shots
from quantum.settings import MAX_DEVICE_QUBITS, DeviceSettings
from tasks.problems.allocation import Budget
from tasks.problems.counts import Measurement
from tasks.problems.device_training import Tuning, seconds_after_training, training_shots
from tasks.problems.sources import Source, subject_of

_DEVICE_POINTS = 5


def _subject(source: Source, ledger: Ledger) -> Subject:
    """What would be measured: the circuit with its trained angles, or else with its first ones."""
    if record := ledger.get(source.training):
        return subject_of(source, record)
    return source.untrained_subject()


def _measured_points(study: Study[Any], ledger: Ledger) -> list[int]:
    return [index for index in range(len(study.points)) if study.sources(index, ledger)]


class _PointPlan:
    """One point's budget, with what training on the device takes off it."""

    def __init__(
        self, study: Study[Any], index: int, device: DeviceSettings, ledger: Ledger
    ) -> None:
        from quantum.providers.choice import provider_for
        from quantum.providers.patches import Chip

        self._study, self._index, self._device, self._ledger = study, index, device, ledger
        self.names, self._sources = zip(*study.sources(index, ledger), strict=True)
        refuse_unless(
            max(source.training.qubits for source in self._sources) < MAX_DEVICE_QUBITS,
            f"{study.size_key}: a cluster for a device may have {MAX_DEVICE_QUBITS - 1} sites "
            "at most",
        )
        self.subjects = [_subject(source, ledger) for source in self._sources]
        self.budget, provider = Budget(self.subjects, device), provider_for(device)
        qubits = max(sheet.experiment.qubits for sheet in self.budget.sheets)
        if not queued_jobs(study, ledger):  # what is paid for is fetched, whatever has failed since
            Chip(provider.target(qubits), device).check(qubits)
        trains = device.train == "device" and not study.epoch
        self._training = [
            training_shots(subject, provider, len(self.subjects)) * trains
            for subject in self.subjects
        ]
        self._training_jobs = device.train_steps * len(self.subjects) * trains
        self.shots = device.most_shots - sum(self._training)
        self.seconds = device.qpu_seconds or math.inf
        if trains and device.qpu_seconds:
            tunings = {(tuning := Tuning(source, device)).key: tuning for source in self._sources}
            records = list(filter(None, map(ledger.get, tunings.values())))
            self.seconds = seconds_after_training(device, records)

    @property
    def _gap(self) -> float:
        return SESSION_GAP * self._device.holds_session

    @property
    def _affordable(self) -> int:
        """The shots that the budget pays for in one job for each circuit."""
        jobs = len(self.subjects)
        if math.isinf(self.seconds):
            return self.shots
        return min(
            self.shots, self.budget.tariff.executions_within(self.seconds - self._gap * jobs, jobs)
        )

    def check(self) -> None:
        """Refuse a budget that is too small for the circuits."""
        device, circuits = self._device, sum(sheet.measured for sheet in self.budget.sheets)
        key = "shots" if self._affordable == self.shots else "qpu_seconds"
        least, jobs = least_shots(circuits, device), len(self.subjects)
        batch_mode = (
            '; a session is billed between its jobs too, so try mode = "batch"'
            * device.holds_session
        )
        refuse_unless(
            self._affordable >= least,
            f"device.{key}: measuring {circuits:,} circuits needs {least:,} shots at least, and "
            f"has {self._affordable:,}" + batch_mode * (key != "shots"),
        )
        for subject, shots in (
            zip(self.subjects, self._training, strict=True) if self._training_jobs else ()
        ):
            refuse_unless(
                shots >= (least := least_training_shots(subject, device)),
                f"device.{key}: training needs {least * jobs:,} shots at least, and has "
                f"{shots * jobs:,}; raise {key} or train_share, or lower train_steps",
            )
        waiting = held_seconds(0, jobs := jobs + self._training_jobs) * device.holds_session
        refuse_unless(
            waiting <= (device.qpu_seconds or math.inf),
            f"device.qpu_seconds: IBM takes five jobs a minute, so a session for {jobs} is held "
            f'for {waiting:.0f} s at least; set mode = "batch"',
        )

    @property
    def rough_seconds(self) -> float:
        """What the point is to cost, from its budget alone."""
        jobs = len(self.subjects) + self._training_jobs
        return (
            self.budget.tariff.seconds(self._affordable + sum(self._training), jobs)
            + self._gap * jobs
        )

    def describe(self) -> dict[str, Any]:
        """The budget shared out as a run would share it, with its cost and the errors to expect."""
        study, device, ledger, budget = self._study, self._device, self._ledger, self.budget
        series = [series_of(study, self._index, source, ledger) for source in self._sources]
        earlier = budget.earlier(series, ledger.store.journal, ledger.get)
        batches, error = budget.shared(earlier, "", self.shots, self.seconds)
        clusters = [
            {
                "cluster": name,
                "qubits": sheet.experiment.qubits,
                "circuits": int(np.any([batch.shots for batch in of_subject], axis=0).sum()),
                "two_qubit_depth": survey.two_qubit_depth,
                "shots": int(sum(batch.shots.sum() for batch in of_subject)),
                "copies": survey.copies,
            }
            for name, sheet, survey, of_subject in zip(
                self.names, budget.sheets, budget.surveys, batches, strict=True
            )
        ]
        shifts = [
            forecast_shifts(subject, sheet, survey.contrasts(), device, seed)
            for seed, (subject, sheet, survey) in enumerate(
                zip(self.subjects, budget.sheets, budget.surveys, strict=True)
            )
            if device.is_noisy
        ]
        every = [batch for of_subject in batches for batch in of_subject]
        is_trained = all(series)
        training_jobs = 0 if is_trained else self._training_jobs
        jobs = training_jobs + sum(batch.jobs for batch in every if not batch.done)
        busy = sum(batch.estimate - self._gap * batch.jobs for batch in every if not batch.done)
        busy += budget.tariff.seconds(sum(self._training), training_jobs) if training_jobs else 0
        held = held_seconds(busy, jobs) if device.holds_session else None
        return {
            "label": study.points[self._index].label,
            "clusters": clusters,
            "training_shots": sum(self._training),
            "stored_shots": int(sum(batch.shots.sum() for batch in every if batch.done)),
            "expected_error": error,
            "expected_bias": forecast_bias(shifts) if shifts else 0.0,
            "jobs": jobs,
            "qpu_seconds": held or busy,
            "session_seconds": held,
            "batch_seconds": busy,
        }


def _unspent_seconds(study: Study[Any], ledger: Ledger, points: list[int], each: float) -> float:
    """About what these points have still to pay, if `each` is the cost of one from scratch."""
    total, seen = 0.0, set()
    for index in points:
        state = measuring(study, index, ledger)
        # Points that differ only in a field that is added afterwards share their shots.
        circuits = tuple(source.training.key for _, source in study.sources(index, ledger))
        if state and state.counts is None and circuits not in seen:
            total += max(0.0, each - _paid_for(study, index, ledger))
        seen.add(circuits)
    return total


def _paid_for(study: Study[Any], index: int, ledger: Ledger) -> float:
    """The seconds of the batches that are in the store for a point, under any budget."""
    device, total = study.campaign.device, 0.0
    assert device
    for _, source in study.sources(index, ledger):
        if series := series_of(study, index, source, ledger):
            batches = (
                Measurement(series, device, name, ())
                for name in ledger.store.journal(series.key).names()
            )
            records = filter(None, (*map(ledger.get, batches), ledger.get(series.trained)))
            total += sum(
                bill_of(record, ledger.store.journal("sessions")).spent for record in records
            )
    return total


def check_device(study: Study[Any], ledger: Ledger) -> None:
    """Refuse a budget too small for the circuits, and a backend that cannot run them.

    The backend must exist and have enough qubits, and the account's quota must pay for what is
    still to do. Jobs that are already sent are fetched first, whatever the quota.
    """
    from quantum.providers.choice import provider_for

    device = study.campaign.device
    assert device
    if points := _measured_points(study, ledger):
        first = _PointPlan(study, points[0], device, ledger)
        first.check()
        seconds = _unspent_seconds(study, ledger, points, first.rough_seconds)
        if seconds and not queued_jobs(study, ledger):
            provider_for(device).check_quota(seconds)


def describe_device(study: Study[Any], ledger: Ledger) -> tuple[list[dict[str, Any]], float | None]:
    """The plan of each of the first few points, and the seconds that all have still to pay."""
    if (device := study.campaign.device) is None or not (points := _measured_points(study, ledger)):
        return [], None
    plans = [_PointPlan(study, index, device, ledger) for index in points[:_DEVICE_POINTS]]
    plans[0].check()
    described = [plan.describe() for plan in plans]
    if len(points) == 1:
        return described, described[0]["qpu_seconds"]
    return described, _unspent_seconds(study, ledger, points, plans[0].rough_seconds)
