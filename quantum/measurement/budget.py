"""Sharing out a budget of shots, by each circuit's effect on the result.

A probe, one measured circuit, adds σ²/n to the result's variance if it gets n shots. For a fixed
total, the sum is least when n is proportional to σ (Neyman allocation). Here σ is called the
probe's error for a single shot.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.errors import InputError
from quantum.measurement.experiment import Experiment
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings

# This part of the shots is spread evenly: for the spectral weight, and for circuits that only
# the device's noise makes uncertain.
_EVEN = 0.1
# Each of the two readout calibrations gets this part of a subject's shots.
_CALIBRATION = 0.02
# Slopes are averaged over this many noisy points, whose variance is capped to keep them sensible.
_POINTS = 6
_LARGEST_VARIANCE = 0.01
_FINITE_DIFFERENCE = 1e-6
# Fewer shots than this give no honest error bar. Twirling needs a multiple of it.
GRAIN = 16


def sensitivities(subject: Subject, experiment: Experiment, shots: int) -> Reals:
    """For each probe, the error of the subject's effect if it had one shot and the rest no noise.

    By linear propagation of errors, σ² = tr(Dᵀ·G·D·C). C is the covariance of the probe's
    observables in one shot, and D takes these to the real and imaginary parts of the matrix
    elements. G = Re(S·S†) is the Gram matrix of the effect's slopes S by those parts.

    Elements that vanish by training matter only at second order. To see them, slopes are taken at
    points that are as noisy as a fraction of `shots` would leave them.
    """
    means, covariances = experiment.ideal()
    # "spin" gives only the spectral weight, which is no part of the effect.
    rows = [row for row, name in enumerate(experiment.names) if name != "spin"]
    rng, gram = np.random.default_rng(0), np.zeros((2 * len(rows),) * 2)
    spread = np.zeros(len(means))
    for columns, covariance in zip(experiment.observables, covariances, strict=True):
        spread[list(columns.values())] = np.abs(covariance.diagonal()) * len(covariances) / shots
    for _ in range(_POINTS):
        noisy = means + rng.normal(size=len(means)) * np.sqrt(np.minimum(spread, _LARGEST_VARIANCE))
        slopes = _slopes(subject, experiment, experiment.design @ noisy, rows)
        gram += (slopes @ slopes.conj().T).real / _POINTS
    design = experiment.design[rows].tocsc()
    variances = []
    for columns, covariance in zip(experiment.observables, covariances, strict=True):
        block = design[:, list(columns.values())].toarray()
        block = np.vstack([block.real, block.imag])
        used = block.any(axis=1)
        by_observables = block[used].T @ gram[np.ix_(used, used)] @ block[used]
        variances.append(np.sum(by_observables * covariance))
    result: Reals = np.sqrt(np.abs(variances))
    return result


def _slopes(subject: Subject, experiment: Experiment, elements: Array, rows: list[int]) -> Array:
    """The effect's derivative by the real part of each element, then by the imaginary part."""
    nudged, step = np.repeat(elements[:, None], 1 + 2 * len(rows), axis=1), _FINITE_DIFFERENCE
    # Copy 0 stays as it is, and every further copy has one part of one element nudged.
    nudged[rows * 2, range(1, nudged.shape[1])] += np.repeat([step, 1j * step], len(rows))
    stacks = experiment.matrices(nudged)
    copies = range(nudged.shape[1])
    effects = np.array(
        [subject.effect({name: stack[copy] for name, stack in stacks.items()}) for copy in copies]
    )
    result: Array = (effects[1:] - effects[0]) / step
    return result


def least_shots(circuits: int, settings: DeviceSettings) -> int:
    """The smallest budget that gives each of this many circuits a usable share."""
    return GRAIN * circuits * (2 if settings.is_noisy else 1)


def share_out(
    errors: Sequence[Reals], stored: Sequence[Integers], budget: int, settings: DeviceSettings
) -> list[Integers]:
    """Share out what the `stored` shots have left of `budget`, and give the further shots.

    Each list has one array for each subject. `errors` has the `sensitivities` of its probes.
    `stored` and the result have two more entries at the end, for the readout calibrations.

    All circuits of a job must have equal shots. To need few jobs, shots are rounded to a ladder of
    powers of two, which costs 2% of the error.
    """
    boundaries = np.cumsum([len(of_subject) for of_subject in errors])[:-1]
    error = np.concatenate(errors)
    have = np.concatenate([of_subject[:-2] for of_subject in stored])
    spent = int(sum(of_subject.sum() for of_subject in stored))
    left, unmeasured = budget - spent, int((have == 0).sum())
    if not unmeasured and left <= budget // 100:  # what rounding left over is not worth a job
        return [np.zeros_like(of_subject) for of_subject in stored]
    if left < (least := least_shots(unmeasured, settings)):
        raise _too_few(least, left, spent)
    share = _EVEN / len(error) + (1 - _EVEN) * error / (error.sum() or 1)

    def lacking(total: float) -> Reals:
        """What each probe still needs to have its share of `total` shots."""
        result: Reals = np.maximum(total * share - have, 0)
        return result

    wanted = lacking(_largest(lambda total: lacking(total).sum() <= left, budget / _EVEN))
    is_slight = wanted < np.maximum(GRAIN, have / 16)
    wanted[(have > 0) & is_slight] = 0
    calibration = _CALIBRATION * settings.is_noisy
    parts = [
        np.append(of_subject, [calibration * of_subject.sum()] * 2)
        for of_subject in np.split(wanted, boundaries)
    ]
    wanted = np.concatenate(parts)
    if not wanted.any():
        return [np.zeros(len(part), int) for part in parts]
    steps = np.rint(np.log2(np.where(wanted > 0, wanted, 1) / wanted.max()))

    def shots(top: float) -> Integers:
        """The ladder whose highest step is `top`, in whole grains and one at least."""
        result: Integers = (wanted > 0) * GRAIN * np.maximum(1, top * 2**steps // GRAIN).astype(int)
        return result

    found = shots(_largest(lambda top: shots(top).sum() <= left, left))
    if found.sum() > left:
        if unmeasured:
            raise _too_few(int(found.sum()), left, spent)
        found[:] = 0
    return np.split(found, np.cumsum([len(part) for part in parts])[:-1])


def _too_few(needed: int, left: int, spent: int) -> InputError:
    return InputError(
        f"device.shots: circuits that are not yet measured need {needed:,} shots at least, and "
        f"{spent:,} stored ones count toward the budget; raise it by {needed - left:,} or more"
    )


def expected_error(errors: Sequence[Reals], shots: Sequence[Integers]) -> float:
    """The statistical error √(Σ σ²/n) that these shots give on a noiseless device."""
    variances = ((sigma**2 / n[:-2]).sum() for sigma, n in zip(errors, shots, strict=True))
    return float(np.sqrt(sum(variances)))


def _largest(fits: Callable[[float], bool | np.bool], high: float) -> float:
    """The largest number up to `high` that `fits`, by bisection to full precision."""
    low = 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
