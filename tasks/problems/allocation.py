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

# Each batch ends with two probes that calibrate the readout: all qubits in 0, and all in 1.
_CALIBRATION_PROBES = 2


@dataclass(frozen=True)
class Allocation(Problem):
    """Decides which batches of shots make up one point's `budget`.

    There is one `Series` for each measured cluster or ring. Batches that are stored already count
    towards the budget, and the rest is shared out as one new batch for each series, named by this
    problem's key. The decision is a record, so that a restart never pays for a different one.

    The record's array `shots_<n>` is [batch, probe] for series n, a *probe* being one measured
    circuit. Its facts are the names of the `batches`, and the `expected_error`.
    """

    kind = "allocation"
    series: tuple[Series, ...]
    device: DeviceSettings
    budget: int

    def identity(self) -> Any:
        return [(series.key, series.source.weights()) for series in self.series], self.budget

    @property
    def needs(self) -> tuple[Problem, ...]:
        return tuple(series.trained for series in self.series)

    def solve(self, context: Context) -> Record:
        subjects = [
            subject_of(series.source, context.read(series.trained)) for series in self.series
        ]
        errors = single_shot_errors(subjects, self.device, self.budget)
        batches = self._claimed(context.journal, context.has)
        stored = [
            sum(of_series.values(), np.zeros(len(probe_errors) + _CALIBRATION_PROBES, int))
            for of_series, probe_errors in zip(batches, errors, strict=True)
        ]
        more = share_out(errors, stored, self.budget, self.device)
        for of_series, shots in zip(batches, more, strict=True):
            if shots.any():
                of_series[self.key] = shots
        arrays = {
            f"shots_{number}": np.array(list(of_series.values()))
            for number, of_series in enumerate(batches)
        }
        error = expected_error(errors, [shots.sum(axis=0) for shots in arrays.values()])
        names = [list(of_series) for of_series in batches]
        return Record(arrays, {"batches": names, "expected_error": error})

    def _claimed(
        self, journal: Callable[[str], Any], has: Callable[[Problem], bool]
    ) -> list[dict[str, Integers]]:
        """For each series, the shots of its earlier batches, by the batch's name.

        Every finished batch counts. One that was only begun counts if it still fits into the
        budget.
        """
        claims = []
        for number, series in enumerate(self.series):
            for batch in journal(series.key).names():
                if claim := journal(series.key).get(batch):
                    unfinished = not has(Measurement(series, self.device, batch, ()))
                    claims.append((unfinished, number, batch, claim.arrays["shots"]))
        batches: list[dict[str, Integers]] = [{} for _ in self.series]
        total = 0
        for unfinished, number, batch, shots in sorted(claims, key=lambda claim: claim[:3]):
            if not unfinished or total + shots.sum() <= self.budget:
                batches[number][batch], total = shots, total + shots.sum()
        return batches

    def measurements(self, record: Record) -> list[list[Measurement]]:
        """The problems that measure the batches of this allocation's record, for each series."""
        return [
            [
                Measurement(series, self.device, batch, tuple(shots.tolist()))
                for batch, shots in zip(
                    record.facts["batches"][number], record.arrays[f"shots_{number}"], strict=True
                )
            ]
            for number, series in enumerate(self.series)
        ]


def single_shot_errors(
    subjects: Sequence[Subject], device: DeviceSettings, budget: int
) -> list[Reals]:
    """For each subject and probe, the error in the result if that probe had a single shot.

    A *subject* is a trained circuit with the matrices that are to be measured on it.
    """
    # The probes that matter only at second order end up with about a third of an even share.
    shots = max(1, budget // len(subjects) // 3)
    return [
        sensitivities(subject, subject.experiment(zne=device.zne), shots) for subject in subjects
    ]
