"""Work on a device: training there, sharing out the shots, and measuring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.boxes import Box
from nlce.geometry.isometry import Permutation
from nlce.record import Record
from quantum.device.budget import expected_error, sensitivities, share_out
from quantum.device.estimate import with_calibration
from quantum.device.subjects import ClusterSubject, RingSubject
from quantum.device.training import Sampler, train_on_device
from quantum.rings.preparation import Insertion
from quantum.settings import DeviceSettings
from quantum.training.starts import Trained
from storage.store import digest
from tasks.clusters import Training
from tasks.problem import Context, Problem
from tasks.rings import RingState


@dataclass(frozen=True)
class ClusterSource:
    """A cluster's circuit, as something to measure."""

    training: Training
    boxes: tuple[tuple[Box, int], ...] = ()

    def identity(self) -> Any:
        return self.training.key

    def weights(self) -> Any:
        return [(box.cells, weight) for box, weight in self.boxes]

    def subject(self, angles: Reals, ground: Reals | None = None) -> ClusterSubject:
        vqe = self.training.vqe
        trained = Trained(vqe.cluster, vqe.circuit, angles, angles if ground is None else ground)
        variance = vqe.settings.cost == "variance"
        return ClusterSubject(
            trained, vqe.settings.excited, variance, vqe.two_unitaries, self.boxes
        )


@dataclass(frozen=True)
class RingSource:
    """A ring's circuit with inserted operators, as something to measure."""

    training: RingState
    insertions: tuple[Insertion, ...]
    shifts: tuple[Permutation, ...]
    orthonormal: bool

    def identity(self) -> Any:
        return self.training.key, self.insertions

    def weights(self) -> Any:
        return None

    def subject(self, angles: Reals, ground: Reals | None = None) -> RingSubject:
        own = self.training.preparation
        return RingSubject(own, angles, self.insertions, self.shifts, self.orthonormal)


Source = ClusterSource | RingSource


def subject_of(source: Source, trained: Record) -> ClusterSubject | RingSubject:
    return source.subject(trained.arrays["angles"], trained.arrays.get("ground_angles"))


def _sampler(key: str, device: DeviceSettings, context: Context) -> Sampler:
    # Only campaigns with a device pay for Qiskit's import.
    from quantum.device.runtime import Device

    journal, store_id, session = context.journal(key), context.store_id, context.session
    return Device(
        device, journal, key=key, store_id=store_id, session=session, say=context.say
    ).sample


@dataclass(frozen=True)
class Tuning(Problem):
    """Training on the device. The budget is not in the key, so more shots do not repeat it."""

    kind = "device training"
    on_device = True
    source: Source
    device: DeviceSettings
    budget: int

    def identity(self) -> Any:
        own = self.device.train_steps, self.device.readout_correction
        return self.source.training.key, self.device.identity(), own

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.source.training,)

    def solve(self, context: Context) -> Record:
        subject = subject_of(self.source, context.read(self.source.training))
        sampler, journal = _sampler(self.key, self.device, context), context.journal(self.key)
        return train_on_device(subject, self.device, self.budget, sampler, journal, context.say)


@dataclass(frozen=True)
class Series:
    """All batches of counts that may be pooled: one circuit, its angles, and one device."""

    source: Source
    trained: Problem
    key: str

    @classmethod
    def of(cls, source: Source, trained: Problem, record: Record, *about: Any) -> "Series":
        # No device tells angles apart that agree this well.
        names = (name for name in ("angles", "ground_angles") if name in record.arrays)
        angles = [np.rint(1e6 * record.arrays[name]).astype(int).tolist() for name in names]
        return cls(
            source, trained, digest(["series", source.identity(), trained.key, angles, about])
        )


@dataclass(frozen=True)
class Measurement(Problem):
    """One batch of raw counts."""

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
        context.journal(self.series.key).put(self.batch, Record({"shots": shots}))
        subject = subject_of(self.series.source, context.read(self.series.trained))
        experiment = subject.experiment(zne=self.device.zne)
        sample = _sampler(self.key, self.device, context)
        counts = sample("measuring", experiment.qubits, with_calibration(experiment), shots)
        return counts | Record(facts={"backend": self.device.backend})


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
    subjects: list[ClusterSubject | RingSubject], device: DeviceSettings, budget: int
) -> list[Reals]:
    # The probes that matter only at second order end up with about a third of an even share.
    shots = max(1, budget // len(subjects) // 3)
    return [
        sensitivities(subject, subject.experiment(zne=device.zne), shots) for subject in subjects
    ]
