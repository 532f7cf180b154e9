"""Sharing out a budget of shots, by each circuit's effect on the result.

A probe, one measured circuit, adds σ²/n to the result's variance if it gets n shots. For a fixed
total, the sum is least when n is proportional to σ (Neyman allocation). Here σ is called the
probe's error for a single shot.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.errors import InputError
from quantum.measurement.billing import GRAIN, SESSION_GAP, Tariff, packed
from quantum.measurement.experiment import Experiment
from quantum.measurement.sheet import Sheet
from quantum.measurement.subject import Subject, Weighted
from quantum.settings import DeviceSettings

# This part of the shots is spread evenly: for the spectral weight, and for circuits that only
# the device's noise makes uncertain.
_EVEN = 0.1
# Each of the two readout calibrations gets this part of a subject's shots.
_CALIBRATION = 0.01
# The lessons of a family together get this part of its shots.
_LESSONS = 0.12
# Slopes are averaged over this many noisy points, whose variance is capped to keep them sensible.
_POINTS = 6
_LARGEST_VARIANCE = 0.01
_FINITE_DIFFERENCE = 1e-6
# A job has about this many rows for each probe. More would follow the shares more finely.
_ROWS = 4


def sensitivities(subject: Subject, experiment: Experiment, shots: int) -> Reals:
    """For each probe, the error of the subject's effect if it had one shot and the rest no noise.

    By linear propagation of errors, σ² = tr(Dᵀ·G·D·C). C is the covariance of the probe's
    observables in one shot, and D takes these to the real and imaginary parts of the matrix
    elements. G = Re(S·S†) is the Gram matrix of the effect's slopes S by those parts.

    Elements that vanish by training matter only at second order. To see them, slopes are taken at
    points that are as noisy as a fraction of `shots` would leave them.
    """
    means, covariances = experiment.ideal()
    if isinstance(subject, Weighted):
        return _weighted_errors(subject, experiment, covariances)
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


def _weighted_errors(subject: Weighted, experiment: Experiment, covariances: list[Reals]) -> Reals:
    """The `sensitivities` where G is diagonal, which serves for thousands of elements."""
    weights = scipy.sparse.diags_array(experiment.gathered(subject.importance))
    design, variances = (weights @ experiment.design).tocsc(), []
    for columns, covariance in zip(experiment.observables, covariances, strict=True):
        block = design[:, list(columns.values())]
        variances.append(np.sum((block.conj().T @ block).toarray().real * covariance))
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
    sheets: Sequence[Sheet],
    errors: Sequence[Reals],
    stored: Sequence[Integers],
    left: int,
    settings: DeviceSettings,
) -> list[Integers]:
    """Share out up to `left` further shots, beside the `stored` ones.

    Each list has one entry for each subject. `errors` has the `sensitivities` of its experiment's
    probes, and `stored` and the result have the shots of all probes on its sheet.
    """
    boundaries = np.cumsum([len(of_subject) for of_subject in errors])[:-1]
    error = np.concatenate(errors)
    have = np.concatenate(
        [shots[: sheet.measured] for sheet, shots in zip(sheets, stored, strict=True)]
    )
    spent, unmeasured = int(sum(shots.sum() for shots in stored)), int((have == 0).sum())
    nothing = [np.zeros(len(sheet), int) for sheet in sheets]
    if (
        not unmeasured and left <= (spent + left) // 20
    ):  # what rounding left over is not worth a job
        return nothing
    if left < (least := least_shots(unmeasured, settings)):
        raise _too_few(least, left, spent, settings)
    share = _EVEN / len(error) + (1 - _EVEN) * error / (error.sum() or 1)

    def lacking(total: float) -> Reals:
        """What each probe still needs to have its share of `total` shots."""
        result: Reals = np.maximum(total * share - have, 0)
        return result

    wanted = lacking(_largest(lambda total: lacking(total).sum() <= left, (spent + left) / _EVEN))
    is_slight = wanted < np.maximum(GRAIN, have / 16)
    wanted[(have > 0) & is_slight] = 0
    parts = list(zip(sheets, np.split(wanted, boundaries), strict=True))
    for learns in (True, False):  # the lessons are given up where the shots do not reach for them
        shares = [_with_calibrations(sheet, part, settings, learns=learns) for sheet, part in parts]

        def total(factor: float, shares: list[Reals] = shares) -> int:
            return sum(int(_in_rows(factor, part).sum()) for part in shares)

        if total(0) <= left:
            factor = _largest(lambda factor: total(factor) <= left, 2.0)
            return [_in_rows(factor, part) for part in shares]
    if unmeasured:
        raise _too_few(total(0), left, spent, settings)
    return nothing


def _with_calibrations(
    sheet: Sheet, wanted: Reals, settings: DeviceSettings, *, learns: bool
) -> Reals:
    """The wanted shots of a whole sheet, from those of its experiment."""
    shots = np.zeros(len(sheet))
    shots[: sheet.measured] = wanted
    shots[sheet.measured : sheet.measured + 2] = _CALIBRATION * settings.is_noisy * wanted.sum()
    of_family = np.bincount(sheet.families, wanted)
    letters = np.bincount([lesson.family for lesson in sheet.lessons])
    for family, _, plus in sheet.lessons if learns else ():
        shots[plus : plus + 2] = _LESSONS * of_family[family] / (2 * letters[family])
    return shots


def _in_rows(factor: float, wanted: Reals) -> Integers:
    """`factor` times the wanted shots, rounded to whole rows of one job, and to one at least."""
    rows = _ROWS * max(1, int(np.count_nonzero(wanted)))
    unit = GRAIN * max(1, int(factor * wanted.sum() / rows / GRAIN))
    result: Integers = (
        (wanted > 0) * unit * np.maximum(1, np.rint(factor * wanted / unit)).astype(int)
    )
    return result


def _too_few(needed: int, left: int, spent: int, settings: DeviceSettings) -> InputError:
    if settings.qpu_seconds and (settings.shots is None or spent + left < settings.shots):
        return InputError(
            f"device.qpu_seconds: circuits that are not yet measured need {needed:,} shots at "
            f"least, and the seconds that are left pay for {left:,}; raise it"
        )
    return InputError(
        f"device.shots: circuits that are not yet measured need {needed:,} shots at least, and "
        f"{spent:,} stored ones count toward the budget; raise it by {needed - left:,} or more"
    )


def expected_error(errors: Sequence[Reals], shots: Sequence[Integers]) -> float:
    """The statistical error √(Σ σ²/n) that these shots give on a noiseless device."""
    variances = ((sigma**2 / n[: len(sigma)]).sum() for sigma, n in zip(errors, shots, strict=True))
    return float(np.sqrt(sum(variances)))


def _largest(fits: Callable[[float], bool | np.bool], high: float) -> float:
    """The largest number up to `high` that `fits`, by bisection to full precision."""
    low = 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def share_out_seconds(
    sheets: Sequence[Sheet],
    errors: Sequence[Reals],
    stored: Sequence[Integers],
    left: tuple[int, float],
    tariff: Tariff,
    settings: DeviceSettings,
) -> list[Integers]:
    """`share_out`, within the shots and the seconds that are `left`, whichever are fewer.

    The seconds also pay for each job, and the number of jobs is known only once the shots are. So
    it is raised until it holds.
    """
    shots, seconds = left
    gap, jobs = SESSION_GAP * settings.holds_session, len(sheets)
    while True:
        if math.isfinite(seconds):
            shots = min(shots, tariff.executions_within(seconds - gap * jobs, jobs))
        found = share_out(sheets, errors, stored, shots, settings)
        needed = sum(
            len(list(packed(sheet.probes, part))) for sheet, part in zip(sheets, found, strict=True)
        )
        if needed <= jobs or not math.isfinite(seconds):
            return found
        jobs = needed
