"""The record of angles that were trained further on a device."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.measurement.training import train_on_device
from quantum.settings import DeviceSettings
from tasks.problems.problem import Context, Problem
from tasks.problems.sources import Source, sampler_of, subject_of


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
        sampler, journal = sampler_of(self.key, self.device, context), context.journal(self.key)
        return train_on_device(subject, self.device, self.budget, sampler, journal, context.say)
