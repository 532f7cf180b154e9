"""Which exact levels of a torus an approximate spectrum has found, and which it lacks."""

from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.exact.spectrum import Spectrum


class Matching(NamedTuple):
    """How an approximate spectrum compares with the exact one.

    `distances` holds each approximate level's distance from its exact partner, or infinity if it
    has none. `absent` holds the ascending indices of the exact levels that are nobody's partner.
    """

    distances: Reals
    absent: Integers


def match_levels(found: Spectrum, reach: Reals, exact: Spectrum) -> Matching:
    """Pair each found level with an exact one of the same quantum numbers within its `reach`.

    Here `reach` holds, for each found level, how far in energy its partner may lie.
    The sharpest levels choose first, so that a vague one cannot take their partners.
    """
    found_labels, exact_labels = _labels(found), _labels(exact)
    distances, is_free = np.full(len(reach), np.inf), np.ones(len(exact.energies), bool)
    for level in np.argsort(reach, kind="stable"):
        alike = is_free & np.isclose(exact_labels, found_labels[level]).all(axis=1)
        apart = np.where(alike, np.abs(exact.energies - found.energies[level]), np.inf)
        if apart.min() <= reach[level]:
            distances[level], is_free[apart.argmin()] = apart.min(), False
    return Matching(distances, np.flatnonzero(is_free))


def _labels(spectrum: Spectrum) -> Reals:
    """The quantum numbers of each level in a row: momentum, parity and spin."""
    return np.column_stack([spectrum.k_over_pi, spectrum.parity, np.nan_to_num(spectrum.spin)])
