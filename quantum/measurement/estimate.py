"""From raw counts to matrices, with readout correction and resampled copies.

The copies are a bootstrap: each draws as many shots again from the observed frequencies. The spread
of any result over the copies is its statistical error.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.errors import SolverError
from nlce.models.bare_states import flips
from nlce.record import Record
from quantum.measurement.experiment import Experiment, Matrices, Probe, evaluate, readings

REPLICAS = 200
# Correcting divides by the difference between the readings of 0 and of 1, which is 2 at best.
_LEAST_DIFFERENCE = 0.2


def with_calibration(experiment: Experiment) -> list[Probe]:
    """The experiment's probes, then two for the readout: all qubits in 0, and all in 1."""
    ones = flips(range(experiment.qubits))
    return [*experiment.probes, Probe(tuple((word, 0.0) for word, _ in ones)), Probe(tuple(ones))]


def estimate(
    experiment: Experiment,
    batches: Sequence[Record],
    *,
    correct_readout: bool,
    seed: Sequence[int],
    replicas: int = REPLICAS,
) -> Matrices:
    """Stacks of the matrices: the measured ones first, then copies from resampled shots.

    `batches` are records of `Device.sample`, whose shots are pooled. Each batch is corrected with
    the calibration that was taken with it. If qubits are misread independently, replacing each
    reading ±1 by (reading - offset) / contrast makes the mean of any product of them unbiased.
    """
    rng, observables = np.random.default_rng(seed), experiment.observables
    columns = experiment.design.shape[1]
    sums, shots = np.zeros((columns, 1 + replicas)), np.zeros(columns)
    for batch in batches:
        places = batch.arrays["places"]  # [probe, qubit]: where on the device it was read
        offset = np.zeros((experiment.qubits, 1, 1))
        contrast = np.ones((experiment.qubits, 1, 1))
        if correct_readout:
            offset, contrast = _readout(batch, len(observables), rng, replicas)
        for probe, outcomes, counts in _resampled(batch, range(len(observables)), rng, replicas):
            raw = readings(outcomes, experiment.qubits)[:, None]
            z = (raw - offset[places[probe]]) / contrast[places[probe]]
            for observable, column in observables[probe].items():
                sums[column] += (evaluate(observable, z) * counts).sum(axis=1)
                shots[column] += counts[0].sum()
    return experiment.matrices(experiment.design @ (sums / shots[:, None]))


def _resampled(
    batch: Record, probes: range, rng: np.random.Generator, replicas: int
) -> Iterator[tuple[int, Integers, Array]]:
    """Yield each measured probe, its distinct outcomes, and their counts as [copy, outcome]."""
    edges = np.searchsorted(batch.arrays["probe"], range(probes.start, probes.stop + 1))
    for probe, first, stop in zip(probes, edges, edges[1:], strict=False):
        if stop > first:
            counts = batch.arrays["count"][first:stop]
            copies = rng.multinomial(counts.sum(), counts / counts.sum(), size=replicas)
            yield probe, batch.arrays["outcome"][first:stop], np.vstack([counts, copies])


def _readout(
    batch: Record, first: int, rng: np.random.Generator, replicas: int
) -> tuple[Reals, Reals]:
    """Calibrate the readout: on average, a device qubit reads offset + contrast·Z.

    Both come as [qubit, copy, 1]. `first` is the number of the first of the two calibration probes.
    """
    means = []
    for probe, outcomes, counts in _resampled(batch, range(first, first + 2), rng, replicas):
        places = batch.arrays["places"][probe]
        mean_readings = readings(outcomes, len(places)) @ counts.T / counts[0].sum()
        means.append(mean_readings[np.argsort(places)])
    zero, one = np.array(means)[..., None]
    if (zero - one).min() < _LEAST_DIFFERENCE:
        raise SolverError(
            "a qubit's readout is too poor, or too briefly calibrated, to be corrected; "
            "raise device.shots or set device.readout_correction = false"
        )
    return (zero + one) / 2, (zero - one) / 2
