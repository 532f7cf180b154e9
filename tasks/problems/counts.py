"""The record of one batch of raw counts from a device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Integers
from nlce.record import Record
from quantum.measurement.billing import Pack, by_equal_shots, packed
from quantum.measurement.experiment import Probe
from quantum.measurement.sheet import Sheet, with_calibration
from quantum.settings import DeviceSettings
from storage.store import digest
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import Source, device_of, sheet_of, subject_of

# The name of a batch ends in this if its circuits are packed into few jobs.
PACKED = "-packed"


@dataclass(frozen=True)
class Series:
    """All batches of counts that may be pooled: one circuit, its angles, and one device.

    `trained` is the problem whose record holds the angles. The journal of `key` lists the batches.
    """

    source: Source
    trained: Problem
    key: str

    @classmethod
    def of(cls, source: Source, trained: Problem, record: Record, *about: Any) -> "Series":
        """The series for the angles in `record`. `about` is all else that must agree to pool."""
        # Angles are rounded to a millionth of a radian, which no device resolves.
        names = (name for name in ("angles", "ground_angles") if name in record.arrays)
        angles = [np.rint(1e6 * record.arrays[name]).astype(int).tolist() for name in names]
        key = digest(["series", source.identity(), trained.key, angles, about])
        return cls(source, trained, key)


@dataclass(frozen=True)
class Measurement(Problem):
    """Runs one `batch` of a series on the device, with `shots` for each measured circuit.

    Its record holds the raw counts, so that the analysis can change without new shots.
    `losable` is the seconds of failed jobs that the budget has already written off, and `limit`
    the most that the batch may cost.
    """

    kind = "counts"
    on_device = True
    series: Series
    device: DeviceSettings
    batch: str
    shots: tuple[int, ...]
    losable: float = 0.0
    limit: float = 0.0

    def identity(self) -> Any:
        return self.series.key, self.batch

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.series.trained,)

    @property
    def most_seconds(self) -> float:
        return self.limit

    def solve(self, context: Context) -> Record:
        shots = np.array(self.shots)
        # The batch is claimed before it is paid for, so that a later allocation counts it in.
        context.journal(self.series.key).put(self.batch, Record({"shots": shots}))
        subject = subject_of(self.series.source, context.read(self.series.trained))
        sheet, device = (
            sheet_of(subject, self.device),
            device_of(self.key, self.device, context, self.losable),
        )
        probes, packs = batch_jobs(sheet, self.batch, shots)
        qubits = sheet.experiment.qubits
        counts = device.sample(
            "measuring", qubits, probes, shots[: len(probes)], packs, sheet.measured
        )
        return counts | Record(facts={"backend": self.device.backend})


def batch_jobs(sheet: Sheet, batch: str, shots: Integers) -> tuple[list[Probe], list[Pack]]:
    """The probes of a batch and its jobs. One whose name lacks `PACKED` has no lessons either."""
    if batch.endswith(PACKED):
        return sheet.probes, list(packed(sheet.probes, shots))
    return with_calibration(sheet.experiment), list(by_equal_shots(shots))
