"""What a batch of probes would be like on a device, found without sending anything."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nlce.arrays import Reals
from quantum.measurement.billing import Tariff
from quantum.measurement.experiment import Probe
from quantum.measurement.sheet import Sheet
from quantum.providers.noise import forecast_contrasts, misreading
from quantum.providers.patches import Chip, cut_out, gate_names
from quantum.providers.provider import Provider
from quantum.providers.transpile import Template, templates


def tariff_of(provider: Provider, qubits: int, probes: Sequence[Probe]) -> Tariff:
    """The cost of executing these probes, from a generous guess at the longest one's duration.

    The guess takes all gates one after the other, as trapped ions do. It needs no qubits to be
    chosen, and so stays the same when one fails. On a superconducting device it stays below the
    100 µs that an execution is taken to last anyway, up to some 400 two-qubit gates.
    """
    target = provider.target(qubits)

    def duration(names: list[str]) -> float:
        known = (
            getattr(part, "duration", None) for name in names for part in target[name].values()
        )
        return float(np.median(list(filter(None, known)) or [0.0]))

    single, pair = (duration(gate_names(target, width)) for width in (1, 2))
    longest = max(
        sum(
            2 * single + probe.fold * 2 * (len(word.sites) - 1) * pair
            for word, _ in probe.rotations
        )
        for probe in probes
    )
    is_capped = bool(provider.settings.qpu_seconds)
    return Tariff.of(provider.delay, longest + duration(["measure"]), is_capped=is_capped)


class Survey:
    """The patches that a sheet would get on a provider's device, and the noise to expect there."""

    def __init__(self, provider: Provider, sheet: Sheet) -> None:
        self._provider, self._sheet, self._qubits = provider, sheet, sheet.experiment.qubits
        self._target = provider.target(self._qubits)

    @cached_property
    def tariff(self) -> Tariff:
        return tariff_of(self._provider, self._qubits, self._sheet.probes)

    @cached_property
    def patches(self) -> list[list[int]]:
        settings = self._provider.settings
        return Chip(self._target, settings).patches(
            self._qubits, self._sheet.probes, settings.most_copies
        )

    @property
    def copies(self) -> int:
        return 1 if self._provider.settings.most_copies == 1 else len(self.patches)

    @cached_property
    def _templates(self) -> list[Template]:
        return templates(cut_out(self._target, self.patches[0]), self._sheet.probes)

    @property
    def two_qubit_depth(self) -> int:
        """That of the deepest probe, once it is transpiled."""
        return max(template.two_qubit_depth for template in self._templates)

    def contrasts(self) -> tuple[Reals, Reals]:
        """What the gates, and what the readout, leave of each reading, as [probe, qubit].

        They are means over a few of the patches, from the best to the worst.
        """
        chosen = np.unique(np.linspace(0, len(self.patches) - 1, 4).astype(int))
        targets = [cut_out(self._target, self.patches[number]) for number in chosen]
        gates, readout = np.ones((2, len(self._sheet.probes), self._qubits))
        wrong = np.mean(
            [[misreading(target, qubit) for qubit in range(self._qubits)] for target in targets],
            axis=0,
        )
        for template in self._templates:
            places, members = template.circuit.metadata["places"], list(template.values)
            gates[members] = np.mean(
                [forecast_contrasts(template.circuit, target) for target in targets], axis=0
            )[places]
            readout[members] = 1 - 2 * wrong[places]
        return gates, readout
