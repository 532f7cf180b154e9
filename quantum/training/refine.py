"""A better subspace from the residual vectors alone. Its distance estimates the solver's error."""

from collections.abc import Callable

import numpy as np

from nlce.arrays import Array, Integers
from nlce.pauli import bare_states
from nlce.subspace import Subspace, inner, kicked, orthonormal, subspace_of
from quantum.simulators.frame import Frame, States
from quantum.simulators.operator import Operator

_STEPS = 8
# Up to here the Yi|g⟩ join the search, so that a drift to the wrong states shows as an error.
_GUIDED_SITES = 14
_KEPT_SIZE = 2**15


def refine(
    frame: Frame, operator: Operator, states: States, subspace: Subspace
) -> tuple[Subspace, bool]:
    """Rayleigh-Ritz in a few block Lanczos steps, and whether other levels lie within the band."""
    guides = states
    if 1 < len(states.odd) <= _GUIDED_SITES + 1:
        ground = subspace.ground_vector() @ frame.decode(states)
        guides = frame.encode(np.array([ground] + [kicked(ground, i) for i in range(frame.sites)]))
    energies, overlaps, vectors, crowded = [], [], [], False
    for odd in np.unique(states.odd):
        own = states.values[states.odd == odd] if frame.halved else states.values
        aims = None if guides is states else guides.values[guides.odd == odd]
        levels, amplitudes, weights, ritz = _lanczos(frame, operator, own, aims, int(odd))
        keep = np.sort(np.argsort(-weights, kind="stable")[: len(own)])
        crowded |= bool(keep[-1] >= len(keep))
        energies.append(levels[keep])
        overlaps.append(amplitudes[: len(states.odd), keep])
        if ritz:
            vectors.append(frame.decode(States(ritz(keep), np.full(len(keep), odd))))
    matrix = np.diag(np.concatenate(energies))
    if vectors:
        return subspace_of(np.vstack(vectors), matrix), crowded
    return Subspace(np.hstack(overlaps), matrix, np.eye(len(matrix))), crowded


def _lanczos(
    frame: Frame, operator: Operator, own: Array, aims: Array | None, odd: int
) -> tuple[Array, Array, Array, Callable[[Integers], Array] | None]:
    """Ritz values, their bare amplitudes, and their weights in the span of `aims` or `own`.

    Last comes a function that gives chosen Ritz vectors, if the basis was small enough to keep.
    """
    first = orthonormal(own if aims is None else np.vstack([own, aims]), [], 1e-7)
    aimed = np.eye(len(first)) if aims is None else inner(orthonormal(aims, [], 1e-7), first)
    matrix = np.zeros((_STEPS * len(first),) * 2, complex)
    bare = bare_states(frame.sites)
    blocks, amplitudes, used = [first], [], 0
    del first
    for step in range(_STEPS):
        block = States(blocks[-1], np.full(len(blocks[-1]), odd))
        amplitudes += [
            frame.decode(block.rows(slice(i, i + 1)))[0, bare] for i in range(len(block.odd))
        ]
        image = operator(block).values
        column = np.vstack([inner(earlier, image) for earlier in blocks])
        start, used = used, used + len(image)
        matrix[used - len(column) : used, start:used] = column
        if step + 1 == _STEPS:
            break
        blocks.append(orthonormal(image, blocks, 1e-7 * np.abs(column).max()))
        if not len(blocks[-1]):
            break
        if frame.size > _KEPT_SIZE:  # far from exhausting the space, the last two blocks are enough
            del blocks[:-2]
    levels, vectors = np.linalg.eigh(matrix[:used, :used], UPLO="U")
    weights = np.linalg.norm(aimed @ vectors[: aimed.shape[1]], axis=0)

    def ritz(keep: Integers) -> Array:
        result: Array = vectors[:, keep].T @ np.vstack(blocks)
        return result

    return (
        levels,
        np.array(amplitudes).T @ vectors,
        weights,
        ritz if frame.size <= _KEPT_SIZE else None,
    )
