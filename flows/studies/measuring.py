"""One point's way through a device: train there if asked, share out the shots, measure.

A source is a trained circuit with the matrices that are wanted of it. Its series is all shots at
one set of angles, which may have been taken in several batches.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.study import Study
from nlce.arrays import Array
from nlce.clusters.cluster import Cluster
from nlce.parsing import Table
from nlce.record import Record
from nlce.subspace import Solution
from quantum.measurement.billing import Bill
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.estimate import Estimate, estimate
from quantum.measurement.experiment import Matrices
from quantum.measurement.receipts import bill_of, ended_jobs
from quantum.measurement.response import ResponseSubject
from quantum.settings import DeviceSettings
from tasks.problems.allocation import Allocation
from tasks.problems.counts import Measurement, Series
from tasks.problems.device_training import Tuning, seconds_after_training
from tasks.problems.problem import Job, Problem
from tasks.problems.sources import AnySubject, Source, sheet_of, subject_of

_T = TypeVar("_T", bound=Table)


_estimates: WeakKeyDictionary[Ledger, dict[tuple[Any, ...], Estimate]] = WeakKeyDictionary()


@dataclass
class Measuring:
    """How far one point's measurement has come, with its jobs up to now.

    `counts` holds, for each source, its trained record and its batches, once all are there.
    `training` holds the records of any training on the device that this measurement pays for,
    and `dropped` the seconds spent on batches that were given up under a lower budget.
    With `of_bias`, the copies of the matrices stand for the device's bias in place of the shots.
    """

    device: DeviceSettings
    seed: int
    ledger: Ledger
    of_bias: bool = False
    jobs: list[Job] = field(default_factory=list)
    counts: list[tuple[Series, Record, list[Record]]] | None = None
    training: list[Record] = field(default_factory=list)
    dropped: float = 0.0

    def _estimated(self) -> list[tuple[AnySubject, Estimate]]:
        found, known, device = [], _estimates.setdefault(self.ledger, {}), self.device
        for series, trained, batches in self.counts or ():
            subject = subject_of(series.source, trained)
            key = series.key, device, *(job for batch in batches for job in batch.facts["jobs"])
            if key not in known:
                known[key] = estimate(
                    sheet_of(subject, device),
                    batches,
                    correct_readout=device.readout_correction and device.is_noisy,
                    correct_noise=device.corrects_noise,
                    seed=[self.seed, int(series.key[:8], 16)],
                )
            found.append((subject, known[key]))
        return found

    def estimates(self) -> list[tuple[AnySubject, Matrices]]:
        """Each measured subject with stacks of its matrices: as measured, and then their copies."""
        return [(subject, self._stacks_of(found)) for subject, found in self._estimated()]

    def _stacks_of(self, found: Estimate) -> Matrices:
        return found.biased if self.of_bias and found.biased else found.resampled

    def solutions(self) -> dict[Cluster, Solution]:
        """What was measured of each cluster, with the copies of `estimates`."""
        found = {}
        for subject, estimated in self._estimated():
            stacks = self._stacks_of(estimated)
            if isinstance(subject, ClusterSubject):
                found[subject.trained.cluster] = subject.solution(stacks)
            elif isinstance(subject, ResponseSubject):
                found[subject.ground.trained.cluster] = subject.solution(
                    stacks, estimated.resampled
                )
        return found

    def stacks(self, name: str) -> list[list[Array]]:
        """Each subject's stacks of one matrix: the resampled one, and the biased one if known."""
        return [[stacks[name] for stacks in found if stacks] for _, found in self._estimated()]

    @property
    def knows_bias(self) -> bool:
        """Whether all shots came with the lessons from which the device's bias is estimated."""
        return bool(self.counts) and all(found.biased for _, found in self._estimated())

    @property
    def bill(self) -> Bill:
        """What the records so far have cost, with the jobs that brought no result."""
        store = self.ledger.store
        problems = [job.problem for job in self.jobs if isinstance(job.problem, Measurement)]
        records = [*self.training, *filter(None, map(self.ledger.get, problems))]
        total = sum((bill_of(record, store.journal("sessions")) for record in records), Bill())
        lost = sum(
            sum(ended_jobs(store.journal(job.key)).values())
            for job in self.jobs
            if job.problem.on_device
        )
        return total + Bill(used=lost + self.dropped)

    def annotate(self, row: Row) -> None:
        """Add what was spent to the row, and what must be said of a noisy device's bias."""
        batches = [batch for *_, of_source in self.counts or () for batch in of_source]
        row.add(shots=sum(record.facts["shots"] for record in (*batches, *self.training)))
        bill, backend = self.bill, self.device.backend
        row.add(qpu_seconds_estimated=bill.estimated, qpu_seconds_used=bill.used)
        if times := sorted({time for batch in batches if (time := batch.facts.get("calibrated"))}):
            row.notes.append(f"The calibration of {backend} is from {' and '.join(times)}.")
        if not (self.device.is_noisy and self.counts):
            return
        row.knows_bias = self.knows_bias
        if not row.knows_bias:
            row.warnings["device-bias"] = (
                f"measured on {backend}: some shots were taken without the circuits that learn its "
                "noise, so the error bars leave out the device's bias; device.remeasure takes "
                "them anew"
            )
        elif not self.device.corrects_noise:
            row.warnings["device-bias"] = (
                f"measured on {backend}: the values hold the bias that the error `device` "
                "estimates; device.noise_correction = true takes most of it off, without new shots"
            )
        elif not all(_has_tested_bias(subject) for subject, _ in self._estimated()):
            row.warnings["device-bias"] = (
                f'measured on {backend}: for a ring, or with insert = "every", the bias can be '
                'several times the error `device`; try the campaign on a "fake_*" backend and '
                "without [device]"
            )


def _has_tested_bias(subject: AnySubject) -> bool:
    """Whether the error `device` has been fitted and tested on circuits like the subject's."""
    if isinstance(subject, ResponseSubject):
        return not subject.tangent.every_layer
    return isinstance(subject, ClusterSubject)


def series_of(study: Study[_T], index: int, source: Source, ledger: Ledger) -> Series | None:
    """The series to which a source's shots belong, or None until its angles are known."""
    device, seed = study.campaign.device, study.points[index].solver.seed
    assert device
    # The budget is no part of a tuning's key, so any value finds the record.
    trained = Tuning(source, device) if device.train == "device" else source.training
    if (record := ledger.get(trained)) is None:
        return None
    return Series.of(source, trained, record, device.identity(), seed, study.epoch)


def _in_force(allocation: Allocation, ledger: Ledger) -> Allocation:
    """The allocation's last revision, or a new one if other budgets have overtaken that."""
    while allocation.seconds is not None and (record := ledger.get(allocation)):
        revised = replace(allocation, revision=allocation.revision + 1)
        if not (
            ledger.has(revised) or allocation.is_overtaken(record, ledger.store.journal, ledger.has)
        ):
            break
        allocation = revised
    return allocation


def measuring(study: Study[_T], index: int, ledger: Ledger) -> Measuring | None:
    """Give a point's measurement as far as the records allow, or None if it has none.

    Each step needs the records of the one before: training on the simulator, any training on the
    device, sharing out the shots, and measuring.
    """
    device, seed = study.campaign.device, study.points[index].solver.seed
    if device is None or not (sources := study.sources(index, ledger)):
        return None
    state = Measuring(device, seed, ledger, study.of_bias)
    trained: list[Problem] = [source.training for _, source in sources]
    if not all(map(ledger.has, trained)):
        return state
    if device.train == "device":
        circuits = len({problem.key for problem in trained})
        trained = [Tuning(source, device, circuits) for _, source in sources]
        for (name, _), problem in zip(sources, trained, strict=True):
            state.jobs.append(Job(problem, study.label(index, f"train on device {name}")))
    records = [record for problem in trained if (record := ledger.get(problem))]
    if len(records) < len(trained):
        return state
    if (
        device.train == "device" and study.epoch == 0
    ):  # measuring again does not train again, and so has the whole budget
        distinct = {problem.key: record for problem, record in zip(trained, records, strict=True)}
        state.training = list(distinct.values())
    series = tuple(filter(None, (series_of(study, index, source, ledger) for _, source in sources)))
    shots, seconds = (
        device.most_shots - sum(record.facts["shots"] for record in state.training),
        device.qpu_seconds,
    )
    if seconds and state.training:
        lost = sum(
            sum(ended_jobs(ledger.store.journal(problem.key)).values()) for problem in trained
        )
        seconds = seconds_after_training(device, state.training) - lost
    allocation = _in_force(Allocation(series, device, shots, seconds), ledger)
    state.jobs.append(Job(allocation, study.label(index, "share out shots")))
    if (shared := ledger.get(allocation)) is None:
        return state
    batches = allocation.measurements(shared)
    state.dropped = sum(sum(of_series.values()) for of_series in shared.facts.get("dropped", ()))
    for (name, _), of_source in zip(sources, batches, strict=True):
        state.jobs += [Job(batch, study.label(index, f"measure {name}")) for batch in of_source]
    if all(ledger.has(batch) for of_source in batches for batch in of_source):
        found = [
            [record for batch in of_source if (record := ledger.get(batch))]
            for of_source in batches
        ]
        state.counts = list(zip(series, records, found, strict=True))
    return state
