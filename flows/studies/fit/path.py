"""Where measured modes lie on a figure's axis, and the momenta of the curves between them."""

from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice

_CURVE_POINTS = 240
# A step from one mode to the next that is this many times the usual one begins another cut.
_JUMP = 6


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
    is_jump = np.append(False, steps > _JUMP * usual)[np.searchsorted(places, fine)]
    return Path(places, curve, np.where(is_jump & ~np.isin(fine, places), np.nan, fine))
