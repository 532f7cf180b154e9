"""Where measured modes lie on a figure's axis, and the momenta of the curves between them."""

from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.lattice import Lattice

_CURVE_POINTS = 240
# A step from one mode to the next begins another cut if it is this many times the usual one, or the
# second many and in a direction of its own.
_JUMP, _TURNING_JUMP = 6, 1.5


class Path(NamedTuple):
    """The modes' `places`, and the momenta of a `curve` with theirs. A NaN place breaks it."""

    places: Reals
    curve: Reals
    curve_places: Reals


def laid_out(zone: Lattice, hkl: Reals) -> Path:
    """Modes of one dimension lie at their h. Others follow each other as in the file."""
    if zone.dimension == 1:
        places = np.linspace(hkl[:, 0].min(), hkl[:, 0].max(), _CURVE_POINTS)
        return Path(hkl[:, 0], places[:, None], places)
    hkl = hkl[:, : zone.dimension]
    steps = np.diff(zone.distance_along(hkl))
    usual = np.median(steps[steps > 0]) if steps.any() else 1.0
    places = np.append(0, np.minimum(steps, _JUMP * usual).cumsum())
    fine = np.union1d(places, np.linspace(0, places[-1], _CURVE_POINTS))
    curve = np.stack([np.interp(fine, places, column) for column in hkl.T], axis=1)
    is_jump = np.append(False, _are_jumps(hkl, steps / usual))[np.searchsorted(places, fine)]
    return Path(places, curve, np.where(is_jump & ~np.isin(fine, places), np.nan, fine))


def _are_jumps(hkl: Reals, lengths: Reals) -> Array:
    """Whether each step leaves its cut. The lengths are in units of the usual one."""
    is_step = lengths > 0  # a mode may be repeated
    along = np.diff(hkl, axis=0)[is_step]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    goes_on = (along[1:] * along[:-1]).sum(axis=1) > 0.99
    is_alone = np.zeros(len(lengths), bool)
    is_alone[is_step] = ~(np.append(goes_on, False) | np.append(False, goes_on))[: len(along)]
    result: Array = lengths > np.where(is_alone, _TURNING_JUMP, _JUMP)
    return result
