"""The record of how one point's shots are shared out among its circuits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Integers
from nlce.errors import InputError
from nlce.record import Journal, Record
from quantum.measurement.billing import SESSION_GAP, Tariff
from quantum.measurement.budget import expected_error, sensitivities, share_out_seconds
from quantum.measurement.receipts import bill_of, ended_jobs, fetched_seconds, outstanding_jobs
from quantum.measurement.sheet import Sheet
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings
from tasks.problems.counts import PACKED, Measurement, Series, batch_jobs
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import sheet_of, subject_of


class Batch(NamedTuple):
    """Some shots of one series, for each probe of its sheet.

    `seconds` is what they have cost or, until they are `done`, the most that they can. `lost` is
    what failed jobs have cost besides, and `estimate` what the jobs are expected to. Of an
    unfinished batch, `fetched` is what its finished jobs have cost, and `queued` names the others
    that are sent.
    """

    name: str
    shots: Integers
    seconds: float
    estimate: float
    jobs: int
    lost: float = 0.0
    done: bool = False
    fetched: float = 0.0
    queued: tuple[str, ...] = ()


class Budget:
    """The sharing out of one point's shots and seconds, for a plan and for a run alike.

    A *subject* is a trained circuit with the matrices that are to be measured on it.
    """

    def __init__(self, subjects: Sequence[Subject], device: DeviceSettings) -> None:
        # Only campaigns with a device pay for Qiskit's import.
        from quantum.providers.choice import provider_for
        from quantum.providers.survey import Survey

        self._subjects, self._device, provider = subjects, device, provider_for(device)
        self.sheets = [sheet_of(subject, device) for subject in subjects]
        self.surveys = [Survey(provider, sheet) for sheet in self.sheets]
        self.tariff: Tariff = max(survey.tariff for survey in self.surveys)

    def batch(self, number: int, name: str, shots: Integers, lost: float = 0.0) -> Batch:
        """A batch of a subject that is still to be measured."""
        tariff, packs = self.surveys[number].tariff, batch_jobs(self.sheets[number], name, shots)[1]
        gaps = SESSION_GAP * self._device.holds_session * len(packs)
        most, estimate = sum(map(tariff.limit, packs)), tariff.seconds(int(shots.sum()), len(packs))
        return Batch(
            name, self.sheets[number].padded(shots), most + gaps, estimate + gaps, len(packs), lost
        )

    def earlier(
        self,
        series: Sequence[Series | None],
        journal: Callable[[str], Journal],
        read: Callable[[Problem], Record | None],
    ) -> list[tuple[int, Batch]]:
        """The batches begun before, each with its subject's number, the finished first."""
        found = []
        for number, of_subject in enumerate(series):
            for name in journal(of_subject.key).names() if of_subject else ():
                if of_subject is None or (claim := journal(of_subject.key).get(name)) is None:
                    continue
                measurement = Measurement(of_subject, self._device, name, ())
                receipts = journal(measurement.key)
                lost = sum(ended_jobs(receipts).values())
                batch = self.batch(number, name, claim.arrays["shots"], lost)
                if record := read(measurement):
                    batch = batch._replace(
                        seconds=bill_of(record, journal("sessions")).spent, done=True
                    )
                else:
                    batch = batch._replace(
                        fetched=fetched_seconds(receipts), queued=tuple(outstanding_jobs(receipts))
                    )
                found.append((number, batch))
        return sorted(found, key=lambda pair: (not pair[1].done, pair[0], pair[1].name))

    def shared(
        self, earlier: list[tuple[int, Batch]], name: str, shots: int, seconds: float
    ) -> tuple[list[list[Batch]], float]:
        """Each subject's batches within these shots and seconds, and the error to expect of them.

        Every finished batch counts. One that was only begun counts if it still fits, and otherwise
        with what it has cost. What is left makes one new batch of this `name` for each subject.
        """
        batches: list[list[Batch]] = [[] for _ in self.sheets]
        # The probes that matter only at second order end up with about a third of an even share.
        most = shots if math.isinf(seconds) else min(shots, int(seconds / self.tariff.execution))
        errors = [
            sensitivities(
                subject, sheet.experiment, max(1, most * survey.copies // len(batches) // 3)
            )
            / math.sqrt(survey.copies)
            for subject, sheet, survey in zip(
                self._subjects, self.sheets, self.surveys, strict=True
            )
        ]
        seconds -= sum(batch.lost + batch.fetched for _, batch in earlier)
        for number, batch in earlier:
            further = batch.seconds - batch.fetched
            if batch.done or (batch.shots.sum() <= shots and further <= seconds):
                batches[number].append(batch)
                shots, seconds = shots - int(batch.shots.sum()), seconds - further
            elif batch.queued and math.isfinite(seconds):
                raise InputError(
                    "device.qpu_seconds: an earlier run has sent more than this budget pays for "
                    f"({', '.join(batch.queued)}). Go back to that run's budget to fetch it, or "
                    "cancel it with `nlce cancel` if it has not run yet"
                )
        stored = _totals(self.sheets, batches)
        more = share_out_seconds(
            self.sheets, errors, stored, (shots, seconds), self.tariff, self._device
        )
        for number, of_subject in enumerate(more):
            if of_subject.any():
                batches[number].append(self.batch(number, name + PACKED, of_subject))
        return batches, expected_error(errors, _totals(self.sheets, batches))


def _totals(sheets: Sequence[Sheet], batches: list[list[Batch]]) -> list[Integers]:
    return [
        sum((batch.shots for batch in of_subject), np.zeros(len(sheet), int))
        for sheet, of_subject in zip(sheets, batches, strict=True)
    ]


@dataclass(frozen=True)
class Allocation(Problem):
    """Decides which batches of shots make up one point's `budget` of shots and its `seconds`.

    There is one `Series` for each measured cluster or ring. The decision is a record, so that a
    restart never pays for a different one, and new batches are named by this problem's key.
    If another budget spends on these series before it is carried out, the next `revision` decides
    afresh.

    The record's array `shots_<n>` is [batch, probe] for series n, a *probe* being one measured
    circuit. Its facts are the `expected_error` and, for each batch, its name, the most seconds that
    it can cost, and the seconds of its failed jobs that are written off. `dropped` has, for each
    series, the seconds spent on batches that were begun and no longer fit, by their names.
    """

    kind = "allocation"
    series: tuple[Series, ...]
    device: DeviceSettings
    budget: int
    seconds: float | None = None
    revision: int = 0

    def identity(self) -> Any:
        identity = [(series.key, series.source.weights()) for series in self.series], self.budget
        if self.seconds is None:
            return identity
        timed = (*identity, self.seconds, self.device.holds_session)
        return (*timed, self.revision) if self.revision else timed

    @property
    def needs(self) -> tuple[Problem, ...]:
        return tuple(series.trained for series in self.series)

    def solve(self, context: Context) -> Record:
        subjects = [
            subject_of(series.source, context.read(series.trained)) for series in self.series
        ]
        budget = Budget(subjects, self.device)
        earlier = budget.earlier(
            self.series,
            context.journal,
            lambda problem: context.read(problem) if context.has(problem) else None,
        )
        seconds = math.inf if self.seconds is None else self.seconds
        batches, error = budget.shared(earlier, self.key, self.budget, seconds)
        arrays = {
            f"shots_{number}": np.array([batch.shots for batch in of_series])
            for number, of_series in enumerate(batches)
        }
        facts = {
            key: [[getattr(batch, field) for batch in of_series] for of_series in batches]
            for key, field in (("batches", "name"), ("limits", "seconds"), ("lost", "lost"))
        }
        dropped: list[dict[str, float]] = [{} for _ in batches]
        for number, batch in earlier:
            if batch.name not in facts["batches"][number]:
                dropped[number][batch.name] = batch.lost + batch.fetched
        return Record(arrays, facts | {"expected_error": error, "dropped": dropped})

    def is_overtaken(
        self, record: Record, journal: Callable[[str], Journal], has: Callable[[Problem], bool]
    ) -> bool:
        """Whether batches are still to pay, although others have spent seconds since."""
        own = self.measurements(record)
        if self.seconds is None or all(has(batch) for of_series in own for batch in of_series):
            return False
        dropped = record.facts.get("dropped", [{}] * len(own))
        for series, names, known in zip(self.series, record.facts["batches"], dropped, strict=True):
            for name in set(journal(series.key).names()) - set(names):
                other = Measurement(series, self.device, name, ())
                receipts = journal(other.key)
                spent = sum(ended_jobs(receipts).values()) + fetched_seconds(receipts)
                is_spending = has(other) or outstanding_jobs(receipts) or spent > known.get(name, 0)
                # A batch whose claim is damaged is unknown to every revision.
                if is_spending and journal(series.key).get(name):
                    return True
        return False

    def measurements(self, record: Record) -> list[list[Measurement]]:
        """The problems that measure the batches of this allocation's record, for each series."""
        found = []
        for number, series in enumerate(self.series):
            names = record.facts["batches"][number]
            limits, lost = (
                record.facts[key][number] if key in record.facts else [0.0] * len(names)
                for key in ("limits", "lost")
            )
            rows = zip(names, record.arrays[f"shots_{number}"].tolist(), lost, limits, strict=True)
            found.append(
                [
                    Measurement(series, self.device, name, tuple(shots), *seconds)
                    for name, shots, *seconds in rows
                ]
            )
        return found
