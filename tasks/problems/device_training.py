"""The record of angles that were trained further on a device."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nlce.record import Record
from quantum.measurement.subject import Subject
from quantum.measurement.training import train_on_device, training_budget
from quantum.settings import DeviceSettings
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import Source, device_of, subject_of

if TYPE_CHECKING:
    from quantum.providers.provider import Provider


@dataclass(frozen=True)
class Tuning(Problem):
    """Trains a simulated circuit's angles further on the device.

    It is one of `circuits` that share a point's budget for training. That budget is not in the key,
    so more shots do not repeat the training.
    """

    kind = "device training"
    on_device = True
    source: Source
    device: DeviceSettings
    circuits: int = 1

    def identity(self) -> Any:
        options = self.device.train_steps, self.device.readout_correction
        return self.source.training.key, self.device.identity(), options

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.source.training,)

    @property
    def most_seconds(self) -> float:
        return self.device.train_share * (self.device.qpu_seconds or 0) / self.circuits

    def solve(self, context: Context) -> Record:
        subject = subject_of(self.source, context.read(self.source.training))
        # A step that has failed at a cost can be sent again out of the share that measuring has.
        losable = (self.device.qpu_seconds or 0) * (1 - self.device.train_share) / 4 / self.circuits
        device = device_of(self.key, self.device, context, losable)
        budget = training_shots(subject, device.provider, self.circuits)
        journal = context.journal(self.key)
        return train_on_device(subject, self.device, budget, device.sample, journal, context.say)


def seconds_after_training(device: DeviceSettings, records: Sequence[Record]) -> float:
    """The seconds that are left for measuring, once these tunings are paid for.

    Their share is set aside whole, so that no later bill moves a key. They have cost more than that
    only if they ran under other settings.
    """
    assert device.qpu_seconds
    bills = (bill for record in records for bill in record.facts.get("bills", ()) if bill)
    spent = float(sum(max(bill["estimated"], bill["used"] or 0) for bill in bills))
    return min(device.qpu_seconds * (1 - device.train_share), device.qpu_seconds - spent)


def training_shots(subject: Subject, provider: "Provider", circuits: int) -> int:
    """The shots with which a subject is trained, as one of this many on the provider's device."""
    from quantum.providers.survey import tariff_of

    if provider.settings.train != "device":
        return 0
    experiment = subject.cost_experiment([subject.angles], zne=provider.settings.zne)
    tariff = tariff_of(provider, experiment.qubits, experiment.probes)
    return training_budget(provider.settings, tariff, circuits)
