"""Maps between point sets that keep all distances."""

from collections.abc import Iterator

import numpy as np

from nlce.arrays import Array, Reals

Permutation = tuple[int, ...]


def isometries(source: Reals, target: Reals) -> Iterator[Permutation]:
    """Every p with source[i, j] = target[p[i], p[j]], for two distance matrices, ascending."""
    size = len(source)
    profiles = np.sort(source, axis=1)[:, None] - np.sort(target, axis=1)[None]

    def extend(chosen: Permutation, allowed: Array) -> Iterator[Permutation]:
        site = len(chosen)
        if site == size:
            yield chosen
            return
        for image in np.flatnonzero(allowed[site]):
            narrowed = allowed & (np.abs(source[site][:, None] - target[image]) < 1e-3)
            narrowed[site + 1 :, image] = False
            if narrowed[site + 1 :].any(axis=1).all():
                yield from extend((*chosen, int(image)), narrowed)

    yield from extend((), np.abs(profiles).max(axis=2) < 1e-3)
