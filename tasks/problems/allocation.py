"""The record of how one point's shots are shared out among its circuits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.record import Record
from quantum.measurement.budget import expected_error, sensitivities, share_out
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings
from tasks.problems.counts import Measurement, Series
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import subject_of


@dataclass(frozen=True)
class Allocation(Problem):
    """Which batches make up one point's budget. As a record, it is the same after any restart."""

    kind = "allocation"
    series: tuple[Series, ...]
    device: DeviceSettings
    budget: int

    def identity(self) -> Any:
        return [(own.key, own.source.weights()) for own in self.series], self.budget

    @property
    def needs(self) -> tuple[Problem, ...]:
        return tuple(own.trained for own in self.series)

    def solve(self, context: Context) -> Record:
        subjects = [subject_of(own.source, context.read(own.trained)) for own in self.series]
        errors = single_shot_errors(subjects, self.device, self.budget)
        batches = self._claimed(context.journal, context.has)
        stored = [
            sum(own.values(), np.zeros(len(e) + 2, int))
            for own, e in zip(batches, errors, strict=True)
        ]
        more = share_out(errors, stored, self.budget, self.device)
        for own, shots in zip(batches, more, strict=True):
            if shots.any():
                own[self.key] = shots
        arrays = {f"shots_{n}": np.array(list(own.values())) for n, own in enumerate(batches)}
        error = expected_error(errors, [shots.sum(axis=0) for shots in arrays.values()])
        return Record(arrays, {"batches": [list(own) for own in batches], "expected_error": error})

    def _claimed(
        self, journal: Callable[[str], Any], has: Callable[[Problem], bool]
    ) -> list[dict[str, Integers]]:
        """Finished batches, and those that were begun and still fit into the budget."""
        claims = [
            (
                not has(Measurement(own, self.device, batch, ())),
                number,
                batch,
                claim.arrays["shots"],
            )
            for number, own in enumerate(self.series)
            for batch in journal(own.key).names()
            if (claim := journal(own.key).get(batch))
        ]
        batches: list[dict[str, Integers]] = [{} for _ in self.series]
        total = 0
        for unfinished, number, batch, shots in sorted(claims, key=lambda claim: claim[:3]):
            if not unfinished or total + shots.sum() <= self.budget:
                batches[number][batch], total = shots, total + shots.sum()
        return batches

    def measurements(self, record: Record) -> list[list[Measurement]]:
        """The batches of each series."""
        return [
            [
                Measurement(own, self.device, batch, tuple(shots.tolist()))
                for batch, shots in zip(
                    record.facts["batches"][n], record.arrays[f"shots_{n}"], strict=True
                )
            ]
            for n, own in enumerate(self.series)
        ]


def single_shot_errors(
    subjects: Sequence[Subject], device: DeviceSettings, budget: int
) -> list[Reals]:
    # The probes that matter only at second order end up with about a third of an even share.
    shots = max(1, budget // len(subjects) // 3)
    return [
        sensitivities(subject, subject.experiment(zne=device.zne), shots) for subject in subjects
    ]
