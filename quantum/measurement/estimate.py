"""From raw counts to matrices, with corrections for noise, and with copies that give their errors.

The resampled copies are a bootstrap: each draws as many shots again from the observed frequencies.
The spread of any result over them is its statistical error. The biased copies correct the same
counts for a little more or less noise than was learnt, and their distance from the result
estimates the device's bias.

On a large device the circuits run on several patches of qubits side by side. Each patch is
corrected with its own calibration, and the better patches count for more.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.errors import SolverError
from nlce.record import Record
from quantum.measurement.experiment import Matrices, evaluate, readings
from quantum.measurement.sheet import Sheet

REPLICAS = 200
_BIASED = 24
# Correcting divides by the difference between the readings of 0 and of 1, which is 2 at best.
_LEAST_DIFFERENCE = 0.2
# A circuit at zero angles spreads errors less than the trained one, and each qubit is corrected by
# itself although errors come in pairs. So the true damping differs from the learnt one, and the
# more so the deeper the circuit is. Relative to the damping d, the doubt is this times d on all
# qubits alike, and half as much on each by itself. The factor is fitted on fake_kingston.
_DOUBT, _MOST_DOUBT = 1.75, 0.6
# From this many shots on, a normal distribution stands for the multinomial one, and is far quicker.
_MANY_SHOTS = 1000


class Estimate(NamedTuple):
    """Stacks of the matrices, each with the measured ones first and then its copies.

    The copies in `biased` lie in pairs on either side of the measured matrices. It is None if some
    shots were taken without lessons, so that their bias is unknown.
    """

    resampled: Matrices
    biased: Matrices | None


class _Response(NamedTuple):
    """On average a qubit reads offset + contrast·Z. Both are [qubit, copy]."""

    offset: Reals
    contrast: Reals


def doubts(qubits: int, seed: Sequence[int]) -> Reals:
    """Random numbers for `doubted_shares`, as [qubit, biased copy].

    Their common part is the same for every seed, so that it adds up over an expansion's clusters as
    a true bias does.
    """
    common = np.random.default_rng(0).normal(size=_BIASED)
    own = np.random.default_rng(seed).normal(size=(qubits, _BIASED))
    result: Reals = common / np.sqrt(np.mean(common**2)) + own / 2
    return result


def doubted_shares(drawn: Reals, contrast: float, least_doubt: float) -> Reals:
    """The parts of a learnt damping that may be the true one, if the gates leave this contrast."""
    doubt = _DOUBT * min(abs(1 - contrast), _MOST_DOUBT / _DOUBT)
    result: Reals = 1 + max(doubt, least_doubt) * drawn
    return result


def estimate(
    sheet: Sheet,
    batches: Sequence[Record],
    *,
    correct_readout: bool,
    correct_noise: bool = False,
    seed: Sequence[int],
    replicas: int = REPLICAS,
) -> Estimate:
    """The matrices from `batches` of `Device.sample`, whose shots are pooled.

    If qubits err independently, replacing each reading ±1 by (reading - offset) / contrast makes
    the mean of any product of them unbiased. Offset and contrast are those of the readout alone, or
    with `correct_noise` those that the lessons have found for the whole circuit.
    """
    experiment, rng = sheet.experiment, np.random.default_rng(seed)
    observables, qubits = experiment.observables, experiment.qubits
    drawn = doubts(qubits, seed)
    sums = np.zeros((experiment.design.shape[1], 1 + replicas + _BIASED))
    weights, is_learnt = np.zeros(len(sums)), sheet.learns
    for patch in (patch for batch in batches for patch in _Patch.all_of(batch, rng, replicas)):
        readout = _Response(np.zeros((qubits, 1 + replicas)), np.ones((qubits, 1 + replicas)))
        used = readout
        if patch.has(sheet.measured) and (correct_readout or sheet.learns):
            found = patch.response(sheet.measured, is_needed=correct_readout)
            by_place = np.argsort(patch.places[sheet.measured])
            readout = _Response(*(part[by_place] for part in found))
            used = readout if correct_readout else used
        learnt = {
            (family, letter): patch.response(plus, is_needed=correct_noise)
            for family, letter, plus in sheet.lessons
            if patch.has(plus)
        }
        for probe in filter(patch.has, range(sheet.measured)):
            at, family = patch.places[probe], int(sheet.families[probe])
            plain, applied = (np.array(response)[:, at] for response in (readout, used))
            biased, weight = applied[..., :1].repeat(_BIASED, -1), float(patch.shots[probe])
            lessons = [learnt.get((family, "ZX"[letter])) for letter in sheet.are_transverse[probe]]
            if taught := None not in lessons:
                whole = np.stack(
                    [np.array(lesson)[:, qubit] for qubit, lesson in enumerate(lessons)], 1
                )
                # Relaxation pulls a qubit one way, so an offset learnt along X is none along Y.
                whole[0] = np.where(sheet.are_in_y[probe, :, None], plain[0], whole[0])
                left = float(np.mean(whole[1, :, 0] / plain[1, :, 0]))
                shares = doubted_shares(drawn, left, experiment.least_doubt)
                biased = plain[..., :1] + shares * (whole - plain)[..., :1]
                biased[1] = np.maximum(biased[1], _LEAST_DIFFERENCE / 4)
                if correct_noise:
                    # Correcting a product of two readings divides its variance by contrast⁴.
                    applied, weight = whole, weight * float(whole[1, :, 0].mean()) ** 4
            is_learnt &= taught
            offset, contrast = np.concatenate([applied, biased], axis=-1)[..., None]
            outcomes, frequencies = patch.frequencies(probe)
            z = (readings(outcomes, qubits)[:, None] - offset) / contrast
            frequencies = np.vstack([frequencies, frequencies[:1].repeat(_BIASED, 0)])
            for observable, column in observables[probe].items():
                sums[column] += weight * (evaluate(observable, z) * frequencies).sum(axis=1)
                weights[column] += weight
    means = sums / weights[:, None]
    measured, shifted = means[:, :1], means[:, 1 + replicas :]
    mirrored = np.hstack([measured, shifted, 2 * measured - shifted])
    return Estimate(
        experiment.matrices(experiment.design @ means[:, : 1 + replicas]),
        experiment.matrices(experiment.design @ mirrored) if is_learnt else None,
    )


class _Patch:
    """The counts of one batch on one patch. places[probe, qubit] is where on it a qubit is read."""

    def __init__(
        self, table: Integers, places: Integers, rng: np.random.Generator, replicas: int
    ) -> None:
        probes, self._outcomes, self._counts = table
        self.places, self._rng, self._replicas = places, rng, replicas
        self._edges = np.searchsorted(probes, range(len(places) + 1))
        self.shots = np.bincount(probes, self._counts, len(places))

    @classmethod
    def all_of(cls, batch: Record, rng: np.random.Generator, replicas: int) -> Iterator["_Patch"]:
        table = np.array([batch.arrays[name] for name in ("probe", "outcome", "count")])
        numbers, places = batch.arrays.get("patch", 0 * table[0]), batch.arrays["places"]
        for number, of_patch in enumerate(places.reshape(-1, *places.shape[-2:])):
            yield cls(table[:, numbers == number], of_patch, rng, replicas)

    def has(self, probe: int) -> bool:
        return probe < len(self.shots) and bool(self.shots[probe])

    def frequencies(self, probe: int) -> tuple[Integers, Array]:
        """A probe's outcomes, and their frequencies as [copy, outcome], the observed first."""
        rows, shots = slice(*self._edges[probe : probe + 2]), int(self.shots[probe])
        observed = self._counts[rows] / shots
        if shots < _MANY_SHOTS:
            copies = self._rng.multinomial(shots, observed, size=self._replicas) / shots
        else:
            noise = np.sqrt(observed / shots) * self._rng.standard_normal(
                (self._replicas, len(observed))
            )
            copies = observed * (1 - noise.sum(axis=1, keepdims=True)) + noise
        return self._outcomes[rows], np.vstack([observed, copies])

    def response(self, plus: int, *, is_needed: bool) -> _Response:
        """The response from probe `plus`, in which all should read +1, and the next, with -1."""
        qubits = self.places.shape[1]
        up, down = (
            readings(outcomes, qubits) @ frequencies.T
            for outcomes, frequencies in map(self.frequencies, (plus, plus + 1))
        )
        if is_needed and (up - down)[:, 0].min() < _LEAST_DIFFERENCE:
            raise SolverError(
                "a qubit is too noisy, or too briefly calibrated, to be corrected. Raise the "
                "budget, lower solver.layers, leave it out with device.exclude_qubits and "
                "device.remeasure, or turn off device.noise_correction and "
                "device.readout_correction, which needs no new shots"
            )
        return _Response((up + down) / 2, np.maximum(up - down, _LEAST_DIFFERENCE / 2) / 2)
