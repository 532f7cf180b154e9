"""The couplings that best give some measured modes, by SciPy's trust-region least squares.

The search is deterministic, and asks only for couplings that are rounded. So when it is run again,
it asks for the same ones, and finds their clusters solved.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Integers, Reals
from nlce.fitting.matching import Bands, matched
from nlce.fitting.settings import MeasuredModes

Couplings = tuple[float, ...]
# The bands at several points, which can be solved side by side. None stands for couplings at which
# the model has no reference.
BandsAt = Callable[[Sequence[Couplings]], list[Bands | None]]

_DIGITS = 7
_MOST_STEPS = 30
# The first step changes a coupling by about this part of its size at most.
_FIRST_STEP = 0.3
# The search ends once a further step would gain less than this in χ².
_LEAST_GAIN = 0.01
# The slopes are taken anew only after a coupling has moved by this part of its size.
_NEAR = 0.02
# Slopes to either side agree if they differ by less than this part of a typical one.
_AGREEING = 0.5
# Modes without errors are weighed as if they were known to this part of their mean energy.
_ASSUMED_ERROR = 0.01


class Minimum(NamedTuple):
    """The best `couplings`, the `bands` there, and which of them each mode is `matched` to.

    `slopes[mode, coupling]` are those of the matched bands. By them, the exact minimum lies a step
    of `rest` further on, which is small beside the errors.
    """

    couplings: Couplings
    bands: Bands
    matched: Integers
    slopes: Reals
    rest: Reals
    has_converged: bool

    @property
    def energies(self) -> Reals:
        return self.bands.at(self.matched)


class _ConvergedError(Exception):
    """A further step would gain nothing."""


@dataclass(frozen=True)
class Search:
    """A search for the couplings of some `modes`.

    Each coupling has a typical size, and a width within which it is expected. Slopes are found from
    a change by the part `step` of the size, which must be larger for a solver that is less exact.
    Bands that come from circuits or from a fit of poles can have small jumps; then `is_smooth` is
    false.
    """

    modes: MeasuredModes
    sizes: Reals
    widths: Reals
    step: float
    is_smooth: bool

    @cached_property
    def errors(self) -> Reals:
        given, energies = self.modes.error, np.array(self.modes.energy)
        return (
            np.array(given) if given else np.full(len(energies), _ASSUMED_ERROR * energies.mean())
        )

    def directions(self, slopes: Reals) -> tuple[Reals, Reals]:
        """The directions that the modes feel and those that they do not, as rows in widths.

        A slope is not felt if it is lost in the error of the steepest. The modes' own errors have
        no say in that.
        """
        _, lengths, directions = np.linalg.svd(slopes * self.widths, full_matrices=False)
        least = max(min(2 * self.step, 0.01) * lengths[0], 1e-8 * np.mean(self.modes.energy))
        return directions[lengths > least], directions[lengths <= least]

    def residuals(self, energies: Reals) -> Reals:
        """Each mode's distance from these energies, in units of its error."""
        result: Reals = (energies - self.modes.energy) / self.errors
        return result

    def variance(self, energies: Reals) -> float:
        """The factor by which the squared errors are too small. Given ones are believed."""
        freedom = len(energies) - len(self.sizes)
        return 1.0 if self.modes.error else float(np.sum(self.residuals(energies) ** 2) / freedom)

    def rounded(self, couplings: Reals) -> Couplings:
        digits = _DIGITS - 1 - np.floor(np.log10(self.sizes)).astype(int)
        return tuple(round(float(x), int(n)) + 0.0 for x, n in zip(couplings, digits, strict=True))

    def minimum(self, bands_at: BandsAt, start: Couplings, *, one_to_one: bool) -> Minimum:
        """The nearest minimum of χ². `one_to_one` is as for `matched`.

        A weak pull toward the start, of one standard deviation for each width, keeps the couplings
        from drifting along a direction that the modes do not fix.
        """
        unit, energies = _FIRST_STEP * self.sizes, np.array(self.modes.energy)
        reached: list[Minimum] = []
        sloped_at = np.full(len(start), np.inf)

        def tried(steps: Reals) -> tuple[Couplings, Bands | None]:
            couplings = self.rounded(start + (steps - 1) * unit)
            return couplings, bands_at([couplings])[0]

        def match(bands: Bands) -> Integers:
            return matched(bands, energies, self.modes.hkl, one_to_one=one_to_one)

        def residuals(steps: Reals) -> Reals:
            if (bands := tried(steps)[1]) is None:  # SciPy then takes a shorter step
                return np.full(len(energies) + len(start), np.inf)
            return np.append(
                self.residuals(bands.at(match(bands))), (steps - 1) * unit / self.widths
            )

        def jacobian(steps: Reals) -> Reals:
            couplings, bands = tried(steps)
            assert bands
            chosen = match(bands)
            is_near = (np.abs(couplings - sloped_at) < _NEAR * self.sizes).all()
            if is_near and np.allclose(bands.at(chosen), bands.at(reached[-1].matched)):
                slopes = reached[-1].slopes
            else:
                sloped_at[:], slopes = couplings, self._slopes(bands_at, couplings, bands, chosen)
            felt = self.directions(slopes)[0]
            weighted = slopes * self.widths / self.errors[:, None] @ felt.T @ felt
            matrix: Reals = np.vstack([weighted, np.eye(len(start))]) * unit / self.widths
            rest = -np.linalg.lstsq(matrix, residuals(steps))[0]
            gain = np.sum((matrix @ rest) ** 2)
            # A search may end on steps that get too short. Little must then be left to gain.
            scatter = float(np.mean(self.residuals(bands.at(chosen)) ** 2))
            has_converged = bool(gain < max(scatter, 1) * len(start))
            reached.append(Minimum(couplings, bands, chosen, slopes, rest * unit, has_converged))
            if gain < _LEAST_GAIN * self.variance(bands.at(chosen)):
                raise _ConvergedError
            return matrix

        with contextlib.suppress(_ConvergedError):
            scipy.optimize.least_squares(
                residuals, np.ones(len(start)), jacobian, xtol=self.step / 5, max_nfev=_MOST_STEPS
            )
        return reached[-1]

    def _slopes(self, bands_at: BandsAt, at: Couplings, bands: Bands, chosen: Integers) -> Reals:
        """The chosen bands' slopes, from a step along each coupling, or one to either side."""
        steps = np.diag(self.step * self.sizes)
        points = [self.rounded(at + step) for step in (*steps, *([] if self.is_smooth else -steps))]
        slopes, energies = np.full((len(points), len(chosen)), np.nan), bands.at(chosen)
        for slope, point, moved in zip(slopes, points, bands_at(points), strict=True):
            if moved is not None:
                is_alike = moved.omega.shape == bands.omega.shape
                same = chosen if is_alike else matched(moved, energies, self.modes.hkl)
                slope[:] = (moved.at(same) - energies) / np.subtract(point, at).sum()
        ahead, behind = slopes[: len(at)].T, slopes[-len(at) :].T
        # Where the two sides disagree, one has met a jump of the solver's, and is the steeper.
        gentler = np.where(np.isnan(behind) | (np.abs(ahead) < np.abs(behind)), ahead, behind)
        do_agree = np.abs(ahead - behind) <= _AGREEING * np.abs(gentler).mean(axis=0)
        result: Reals = np.nan_to_num(np.where(do_agree, (ahead + behind) / 2, gentler))
        return result
