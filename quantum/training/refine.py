"""A better subspace from the residual vectors alone. Its distance estimates the solver's error.

A few block Lanczos steps enlarge the span of the trained states χ by Hχ, H²χ and so on. The
eigenstates of H within that larger space, its Ritz vectors, are far closer to the exact levels than
the χ are. They serve error bars only, and never enter a reported value.
"""

from collections.abc import Iterator

import numpy as np

from nlce.arrays import Array, Reals
from nlce.linear_algebra import inner, orthonormal
from nlce.models.bare_states import BareStates
from nlce.subspace import Subspace, dressed_guesses, purity, subspace_of
from quantum.simulators.frame import Frame, States
from quantum.simulators.operator import Operator

_STEPS = 8
# A ground state alone is cheap, and a poor one needs more steps to reach the lowest level.
_GROUND_STEPS = 24
# Up to here the Yi|g⟩ join the search, so that a drift to the wrong states shows as an error.
_GUIDED_PARTICLES = 14
# Longer vectors are not all kept, to spare memory.
_KEPT_SIZE = 2**15
# A direction shorter than this is rounding error, and does not join a basis.
_DEPENDENT = 1e-7
# A level with less amplitude than this in the start is not within its reach.
_LEAST_AMPLITUDE = 1e-5


def refine(
    frame: Frame, operator: Operator, bare: BareStates, states: States, subspace: Subspace
) -> tuple[Subspace, float | None, bool]:
    """The refined subspace, its purity, and whether levels of other kinds lie within the band.

    `states` holds the trained ground state first, and then any one-particle states.

    Each parity is refined by itself. Of its Ritz vectors, as many are kept as there were trained
    states: those with most weight in the span of the guides. The guides are the ground state g with
    the Yi|g⟩, as in the exact solver, or on large clusters the trained states themselves. The band
    is crowded if the levels that are kept are not the lowest.
    """
    guides = states
    if 0 < bare.particles <= _GUIDED_PARTICLES:
        ground = subspace.ground_vector() @ frame.decode(states)
        guides = frame.encode(np.vstack([ground, dressed_guesses(bare, ground)]))
    energies, vectors, crowded = [], [], False
    for odd in np.unique(states.odd):
        trained = states.values[states.odd == odd] if frame.halved else states.values
        aims = None if guides is states else guides.values[guides.odd == odd]
        space = _KrylovSpace(frame, operator, trained, aims, int(odd))
        weights = space.weights.copy()
        if odd == states.odd[0]:
            # The ground state is the lowest level within reach, however little of it was trained.
            weights[np.argmax(weights > _LEAST_AMPLITUDE)] = np.inf
        chosen = np.sort(np.argsort(-weights, kind="stable")[: len(trained)])
        crowded |= bool(chosen[-1] >= len(chosen))
        energies.append(space.levels[chosen])
        vectors.append(States(space.ritz_vectors(chosen), np.full(len(chosen), odd)))
    del space, trained
    full = frame.decode(States(*map(np.concatenate, zip(*vectors, strict=True))))
    del vectors
    refined = subspace_of(bare, full, np.diag(np.concatenate(energies)))
    return refined, purity(bare, full, refined), crowded


class _KrylovSpace:
    """H within the span of some states of one parity and of their images under powers of H.

    `levels` are its ascending eigenvalues. `weights` says how far each level lies in the span of
    `aims` or, without those, in that of the `trained` states.
    """

    def __init__(
        self, frame: Frame, operator: Operator, trained: Array, aims: Array | None, odd: int
    ) -> None:
        self._operator, self._odd, self._is_kept = operator, odd, frame.size <= _KEPT_SIZE
        self._start = trained if aims is None else np.vstack([trained, aims])
        self._steps = _GROUND_STEPS if len(self._start) == 1 else _STEPS
        self._blocks: list[Array] = []
        matrix, used = np.zeros((self._steps * len(self._start),) * 2, complex), 0
        for block, column in self._iterate():
            if not used:
                aimed = np.eye(len(block))
                if aims is not None:
                    aimed = inner(orthonormal(aims, [], _DEPENDENT), block)
            first, used = used, used + len(block)
            matrix[used - len(column) : used, first:used] = column
            if self._is_kept:
                self._blocks.append(block)
        self.levels, self._vectors = np.linalg.eigh(matrix[:used, :used], UPLO="U")
        self.weights: Reals = np.linalg.norm(aimed @ self._vectors[: aimed.shape[1]], axis=0)

    def _iterate(self) -> Iterator[tuple[Array, Array]]:
        """Each block of the orthonormal basis, and H's elements from it to the blocks so far."""
        blocks = [orthonormal(self._start, [], _DEPENDENT)]
        for _ in range(self._steps):
            image = self._operator(States(blocks[-1], np.full(len(blocks[-1]), self._odd))).values
            column = np.vstack([inner(earlier, image) for earlier in blocks])
            yield blocks[-1], column
            blocks.append(orthonormal(image, blocks, _DEPENDENT * np.abs(column).max()))
            if not len(blocks[-1]):
                return
            if not self._is_kept:  # far from exhausting the space, the last two blocks are enough
                del blocks[:-2]

    def ritz_vectors(self, chosen: Array) -> Array:
        """The chosen levels' states, in rows. A basis that was not kept is made a second time."""
        vectors, used = np.zeros((len(chosen), self._start.shape[1]), complex), 0
        for block in self._blocks or (block for block, _ in self._iterate()):
            for vector, level in zip(vectors, chosen, strict=True):
                vector += self._vectors[used : used + len(block), level] @ block
            used += len(block)
        return vectors
