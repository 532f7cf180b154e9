"""Maps between point sets that keep all distances, from which a cluster's symmetries are picked."""

from collections.abc import Iterator

import numpy as np

from nlce.arrays import Array, Reals

# Site i goes to permutation[i].
Permutation = tuple[int, ...]
# Distances that differ by less than this are equal, since positions are typed with few digits.
_TOLERANCE = 1e-3


def isometries(source: Reals, target: Reals) -> Iterator[Permutation]:
    """Every permutation p with source[i, j] = target[p[i], p[j]], in lexicographic order.

    Both arguments are N×N matrices of distances. The search backtracks over the sites. At first, a
    site may go to any site that has the same sorted distances to all the others.
    """
    size = len(source)
    profiles = np.sort(source, axis=1)[:, None] - np.sort(target, axis=1)[None]

    def extend(chosen: Permutation, allowed: Array) -> Iterator[Permutation]:
        """Complete the images `chosen` for the first sites; allowed[i, j] lets i go to j."""
        site = len(chosen)
        if site == size:
            yield chosen
            return
        for image in np.flatnonzero(allowed[site]):
            narrowed = allowed & (np.abs(source[site][:, None] - target[image]) < _TOLERANCE)
            narrowed[site + 1 :, image] = False
            if narrowed[site + 1 :].any(axis=1).all():
                yield from extend((*chosen, int(image)), narrowed)

    yield from extend((), np.abs(profiles).max(axis=2) < _TOLERANCE)
