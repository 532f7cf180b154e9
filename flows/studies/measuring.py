"""One point's way through a device: train there if asked, share out the shots, measure.

A source is a trained circuit with the matrices that are wanted of it. Its series is all shots at
one set of angles, which may have been taken in several batches.
"""

from dataclasses import dataclass, field
from typing import TypeVar

from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.study import Study
from nlce.arrays import Integers
from nlce.parsing import Table
from nlce.record import Record
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.estimate import estimate
from quantum.measurement.experiment import Matrices
from quantum.measurement.ring import RingSubject
from quantum.measurement.training import training_budget
from quantum.settings import DeviceSettings
from tasks.problems.allocation import Allocation
from tasks.problems.counts import Measurement, Series
from tasks.problems.device_training import Tuning
from tasks.problems.problem import Job, Problem
from tasks.problems.sources import Source, subject_of

_T = TypeVar("_T", bound=Table)


@dataclass
class Measuring:
    """How far one point's measurement has come, with its jobs up to now.

    `counts` holds, for each source, its trained record and its batches, once all are there.
    """

    device: DeviceSettings
    seed: int
    jobs: list[Job] = field(default_factory=list)
    counts: list[tuple[Series, Record, list[Record]]] | None = None
    training_shots: int = 0

    def estimates(self) -> list[tuple[ClusterSubject | RingSubject, Matrices]]:
        """Each measured subject with stacks of its matrices: as measured, and then resampled."""
        found = []
        for series, trained, batches in self.counts or ():
            subject = subject_of(series.source, trained)
            correct = self.device.readout_correction and self.device.is_noisy
            seed = [self.seed, int(series.key[:8], 16)]
            experiment = subject.experiment(zne=self.device.zne)
            stacks = estimate(experiment, batches, correct_readout=correct, seed=seed)
            found.append((subject, stacks))
        return found

    def annotate(self, row: Row) -> None:
        """Add the shots that were spent to the row, and the warning of a noisy device's bias."""
        shots = sum(batch.facts["shots"] for *_, batches in self.counts or () for batch in batches)
        row.add(shots=shots + self.training_shots)
        if self.device.is_noisy and self.counts:
            row.warnings["device-bias"] = (
                f"measured on {self.device.backend}: the error bars hold shot noise only, and "
                "leave out the device's bias"
            )


def _series(study: Study[_T], index: int, source: Source, ledger: Ledger) -> Series | None:
    """The series to which a source's shots belong, or None until its angles are known."""
    device, seed = study.campaign.device, study.points[index].solver.seed
    assert device
    # The budget is no part of a tuning's key, so any value finds the record.
    trained = Tuning(source, device, 0) if device.train == "device" else source.training
    if (record := ledger.get(trained)) is None:
        return None
    return Series.of(source, trained, record, device.identity(), seed, study.epoch)


def stored_shots(study: Study[_T], index: int, source: Source, ledger: Ledger) -> list[Integers]:
    """The shots of each finished batch that the point can use."""
    device, series = study.campaign.device, _series(study, index, source, ledger)
    if device is None or series is None:
        return []
    batches = ledger.store.journal(series.key).names()
    records = (ledger.get(Measurement(series, device, batch, ())) for batch in batches)
    return [record.arrays["shots"] for record in records if record]


def measuring(study: Study[_T], index: int, ledger: Ledger) -> Measuring | None:
    """Give a point's measurement as far as the records allow, or None if it has none.

    Each step needs the records of the one before: training on the simulator, any training on the
    device, sharing out the shots, and measuring.
    """
    device, seed = study.campaign.device, study.points[index].solver.seed
    if device is None or not (sources := study.sources(index, ledger)):
        return None
    state = Measuring(device, seed)
    trained: list[Problem] = [source.training for _, source in sources]
    if not all(map(ledger.has, trained)):
        return state
    if device.train == "device":
        budget = training_budget(device) // len({problem.key for problem in trained})
        trained = [Tuning(source, device, budget) for _, source in sources]
        for (name, _), problem in zip(sources, trained, strict=True):
            state.jobs.append(Job(problem, study.label(index, f"train on device {name}")))
    records = [record for problem in trained if (record := ledger.get(problem))]
    if len(records) < len(trained):
        return state
    if study.epoch == 0:  # measuring again does not train again, and so has the whole budget
        distinct = {problem.key: record for problem, record in zip(trained, records, strict=True)}
        state.training_shots = sum(record.facts.get("shots", 0) for record in distinct.values())
    series = tuple(filter(None, (_series(study, index, source, ledger) for _, source in sources)))
    allocation = Allocation(series, device, device.shots - state.training_shots)
    state.jobs.append(Job(allocation, study.label(index, "share out shots")))
    if (shared := ledger.get(allocation)) is None:
        return state
    batches = allocation.measurements(shared)
    for (name, _), of_source in zip(sources, batches, strict=True):
        state.jobs += [Job(batch, study.label(index, f"measure {name}")) for batch in of_source]
    if all(ledger.has(batch) for of_source in batches for batch in of_source):
        found = [
            [record for batch in of_source if (record := ledger.get(batch))]
            for of_source in batches
        ]
        state.counts = list(zip(series, records, found, strict=True))
    return state
