"""A measured mode's band: the nearest of those that have intensity at its momentum."""

from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals

# A band shows if it has this part of the brightest one's intensity at the same momentum.
_SHOWS = 0.01
# Nothing shows at a momentum whose brightest band has less than this part of the brightest
# anywhere.
_DARK = 1e-4
# Bands within this part of their energy are one level, and measured modes within the second one.
_DEGENERATE, _REPEATED = 1e-6, 0.03


class Bands(NamedTuple):
    """The model's bands at the momentum of each measured mode, all as [mode, band]."""

    omega: Reals
    weight: Reals
    is_sharp: Array

    def at(self, chosen: Integers) -> Reals:
        """The energy of one band for each mode. A band without any pole counts as 0."""
        result: Reals = np.nan_to_num(self.omega[range(len(chosen)), chosen])
        return result

    @property
    def level_weights(self) -> Reals:
        """The intensity of each band together with those that are degenerate with it."""
        omega = self.omega
        are_one = np.abs(omega[:, :, None] - omega[:, None]) <= _DEGENERATE * np.abs(omega[:, None])
        result: Reals = (are_one * np.nan_to_num(self.weight)[:, None]).sum(axis=-1)
        return result

    @property
    def is_dark(self) -> Array:
        """Whether no band has intensity, for each mode."""
        brightest = self.level_weights.max(axis=1)
        result: Array = brightest <= _DARK * brightest.max() + 1e-12
        return result


def matched(bands: Bands, energies: Reals, hkl: Reals, *, one_to_one: bool = False) -> Integers:
    """The number of each mode's band. Where no band has intensity, any may be taken.

    Far from the right couplings, one band can be the nearest to several modes of one momentum. With
    `one_to_one`, such modes are given different levels if there are enough.
    """
    weights = bands.level_weights
    shows = (weights >= _SHOWS * weights.max(axis=1, keepdims=True)) | bands.is_dark[:, None]
    distances = np.abs(bands.omega - energies[:, None])
    chosen: Integers = np.where(shows & np.isfinite(distances), distances, np.inf).argmin(axis=1)
    if one_to_one:
        momenta = np.unique(hkl, axis=0, return_inverse=True)[1]
        for number in np.flatnonzero(np.bincount(momenta) > 1):
            rows = np.flatnonzero(momenta == number)
            rows, omega = rows[np.argsort(energies[rows])], bands.omega[rows[0]]
            levels = np.flatnonzero(shows[rows[0]] & np.isfinite(omega))
            levels = levels[_starts(omega[levels], _DEGENERATE)]
            is_new = _starts(energies[rows], _REPEATED)
            if is_new.sum() <= len(levels):
                squares = (energies[rows][is_new, None] - omega[levels]) ** 2
                given = scipy.optimize.linear_sum_assignment(squares)[1]
                chosen[rows] = levels[given][is_new.cumsum() - 1]
    return chosen


def _starts(ascending: Reals, tolerance: float) -> Array:
    """Whether each value differs from the one before it by more than this part."""
    result: Array = np.diff(ascending, prepend=-np.inf) > tolerance * np.abs(ascending)
    return result
