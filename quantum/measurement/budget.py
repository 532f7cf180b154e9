"""Sharing out a budget of shots, by each circuit's effect on the result."""

from collections.abc import Callable, Sequence

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.errors import InputError
from quantum.measurement.experiment import Experiment
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings

# Spread evenly: for the spectral weight, and for circuits that only noise makes uncertain.
_EVEN = 0.1
_CALIBRATION = 0.02
_POINTS = 6
# Fewer shots than this give no honest error bar. Twirling needs a multiple of it.
GRAIN = 16


def sensitivities(subject: Subject, experiment: Experiment, shots: int) -> Reals:
    """For each probe, the error of the subject's effect if it had one shot and the rest no noise.

    Elements that vanish by training matter only at second order. To see them, slopes are taken
    at points that are as noisy as a fraction of `shots` would leave them.
    """
    means, covariances = experiment.ideal()
    rows = [row for row, name in enumerate(experiment.names) if name != "spin"]
    rng, gram = np.random.default_rng(0), np.zeros((2 * len(rows),) * 2)
    spread = np.zeros(len(means))
    for columns, covariance in zip(experiment.observables, covariances, strict=True):
        spread[list(columns.values())] = np.abs(covariance.diagonal()) * len(covariances) / shots
    for _ in range(_POINTS):
        noisy = means + rng.normal(size=len(means)) * np.sqrt(np.minimum(spread, 0.01))
        slopes = _slopes(subject, experiment, experiment.design @ noisy, rows)
        gram += (slopes @ slopes.conj().T).real / _POINTS
    design = experiment.design[rows].tocsc()
    variances = []
    for columns, covariance in zip(experiment.observables, covariances, strict=True):
        block = design[:, list(columns.values())].toarray()
        block = np.vstack([block.real, block.imag])
        used = block.any(axis=1)
        variances.append(
            np.sum((block[used].T @ gram[np.ix_(used, used)] @ block[used]) * covariance)
        )
    result: Reals = np.sqrt(np.abs(variances))
    return result


def _slopes(subject: Subject, experiment: Experiment, elements: Array, rows: list[int]) -> Array:
    """The effect's derivative by the real part of each element, then by the imaginary part."""
    nudged, step = np.repeat(elements[:, None], 1 + 2 * len(rows), axis=1), 1e-6
    nudged[rows * 2, range(1, nudged.shape[1])] += np.repeat([step, 1j * step], len(rows))
    stacks = experiment.matrices(nudged)
    copies = range(nudged.shape[1])
    effects = np.array([subject.effect({name: m[n] for name, m in stacks.items()}) for n in copies])
    result: Array = (effects[1:] - effects[0]) / step
    return result


def least_shots(circuits: int, settings: DeviceSettings) -> int:
    """The smallest budget that gives each of this many circuits a usable share."""
    return GRAIN * circuits * (2 if settings.is_noisy else 1)


def share_out(
    errors: Sequence[Reals], stored: Sequence[Integers], budget: int, settings: DeviceSettings
) -> list[Integers]:
    """More shots for each subject's probes and its two calibrations, within `budget` with `stored`.

    Variance is least when shots follow the single-shot errors. The shots of one job must be
    equal, so they are rounded to a ladder of powers of two, which costs 2% of the error.
    """
    sizes = np.cumsum([len(own) for own in errors])[:-1]
    error, have = np.concatenate(errors), np.concatenate([own[:-2] for own in stored])
    spent = int(sum(own.sum() for own in stored))
    left, new = budget - spent, int((have == 0).sum())
    if not new and left <= budget // 100:  # what rounding left over is not worth a job
        return [np.zeros_like(own) for own in stored]
    if left < (least := least_shots(new, settings)):
        raise _too_few(least, left, spent)
    share = _EVEN / len(error) + (1 - _EVEN) * error / (error.sum() or 1)
    level = _largest(lambda x: np.maximum(x * share - have, 0).sum() <= left, budget / _EVEN)
    wanted = np.maximum(level * share - have, 0)
    wanted[(have > 0) & (wanted < np.maximum(GRAIN, have / 16))] = 0
    calibration = _CALIBRATION * settings.is_noisy
    parts = [np.append(own, [calibration * own.sum()] * 2) for own in np.split(wanted, sizes)]
    wanted = np.concatenate(parts)
    if not wanted.any():
        return [np.zeros(len(part), int) for part in parts]
    steps = np.rint(np.log2(np.where(wanted > 0, wanted, 1) / wanted.max()))

    def shots(top: float) -> Integers:
        result: Integers = (wanted > 0) * GRAIN * np.maximum(1, top * 2**steps // GRAIN).astype(int)
        return result

    found = shots(_largest(lambda top: shots(top).sum() <= left, left))
    if found.sum() > left:
        if new:
            raise _too_few(int(found.sum()), left, spent)
        found[:] = 0
    return np.split(found, np.cumsum([len(part) for part in parts])[:-1])


def _too_few(needed: int, left: int, spent: int) -> InputError:
    return InputError(
        f"device.shots: circuits that are not yet measured need {needed:,} shots at least, and "
        f"{spent:,} stored ones count toward the budget; raise it by {needed - left:,} or more"
    )


def expected_error(errors: Sequence[Reals], shots: Sequence[Integers]) -> float:
    """The rms statistical error that these shots give on a noiseless device."""
    return float(np.sqrt(sum((e**2 / n[:-2]).sum() for e, n in zip(errors, shots, strict=True))))


def _largest(fits: Callable[[float], bool | np.bool], high: float) -> float:
    low = 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
