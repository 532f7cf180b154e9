"""The record of one batch of raw counts from a device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.record import Record
from quantum.measurement.estimate import with_calibration
from quantum.settings import DeviceSettings
from storage.store import digest
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import Source, sampler_of, subject_of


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
    """

    kind = "counts"
    on_device = True
    series: Series
    device: DeviceSettings
    batch: str
    shots: tuple[int, ...]

    def identity(self) -> Any:
        return self.series.key, self.batch

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.series.trained,)

    def solve(self, context: Context) -> Record:
        shots = np.array(self.shots)
        # The batch is claimed before it is paid for, so that a later allocation counts it in.
        context.journal(self.series.key).put(self.batch, Record({"shots": shots}))
        subject = subject_of(self.series.source, context.read(self.series.trained))
        experiment = subject.experiment(zne=self.device.zne)
        sample = sampler_of(self.key, self.device, context)
        counts = sample("measuring", experiment.qubits, with_calibration(experiment), shots)
        return counts | Record(facts={"backend": self.device.backend})
