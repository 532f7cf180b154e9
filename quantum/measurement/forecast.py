"""The bias that a device's noise is expected to leave in a result, for `nlce plan`.

The circuits are simulated without noise, and each qubit's reading is damped as the calibration
predicts. The forecast enters no measured number.
"""

from collections.abc import Sequence

import numpy as np

from nlce.arrays import Array, Reals
from quantum.measurement.estimate import doubted_shares, doubts
from quantum.measurement.experiment import evaluate, probabilities, readings
from quantum.measurement.sheet import Sheet
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings


def forecast_shifts(
    subject: Subject,
    sheet: Sheet,
    contrasts: tuple[Reals, Reals],
    settings: DeviceSettings,
    seed: int,
) -> Array:
    """How far the subject's part in the result may be shifted, as [possible noise, entry].

    `contrasts` is what the gates, and what the readout, leave of a reading, as [probe, qubit].
    """
    experiment, (gates, readout) = sheet.experiment, contrasts
    drawn = doubts(experiment.qubits, [seed])
    doubted = doubted_shares(drawn, float(gates.mean()), experiment.least_doubt)
    shares = np.hstack([np.zeros((experiment.qubits, 1)), doubted - settings.corrects_noise])
    z = readings(np.arange(1 << experiment.qubits), experiment.qubits)
    means = np.zeros((experiment.design.shape[1], shares.shape[1]))
    for probe, chances in enumerate(probabilities(experiment.qubits, experiment.probes)):
        left = gates[probe, :, None] ** shares  # the first column is free of noise
        if not settings.readout_correction:
            left[:, 1:] *= readout[probe, :, None]
        for observable, column in experiment.observables[probe].items():
            means[column] = evaluate(observable, left[..., None] * z[:, None]) @ chances
    stacks = experiment.matrices(experiment.design @ means)
    parts = np.array(
        [
            subject.part({name: stack[n] for name, stack in stacks.items()})
            for n in range(shares.shape[1])
        ]
    )
    result: Array = parts[1:] - parts[0]
    return result


def forecast_bias(shifts: Sequence[Array]) -> float:
    """The root mean square of the bias, from the `forecast_shifts` of all that a point measures."""
    if len({part.shape for part in shifts}) > 1:  # they are no parts of one sum
        return float(np.linalg.norm([forecast_bias([part]) for part in shifts]))
    return float(np.linalg.norm(sum(shifts)) / np.sqrt(len(shifts[0])))
