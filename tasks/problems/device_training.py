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
    """Trains a simulated circuit's angles further on the device, with a `budget` of shots.

    The budget is not in the key, so more shots do not repeat the training.
    """

    kind = "device training"
    on_device = True
    source: Source
    device: DeviceSettings
    budget: int

    def identity(self) -> Any:
        options = self.device.train_steps, self.device.readout_correction
        return self.source.training.key, self.device.identity(), options

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.source.training,)

    def solve(self, context: Context) -> Record:
        subject = subject_of(self.source, context.read(self.source.training))
        sampler, journal = sampler_of(self.key, self.device, context), context.journal(self.key)
        return train_on_device(subject, self.device, self.budget, sampler, journal, context.say)
