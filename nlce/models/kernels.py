"""The compiled loops of the bare states.

They are imported where they are used, because reading a campaign file must not wait for Numba.
"""

import numpy as np

from nlce.arrays import Array
from nlce.compiled import kernel


@kernel
def flip(state: Array, site: int, sign: float, result: Array) -> None:
    """Write X·state into `result`, times `sign` where the site then reads 1. With -1 that is iY."""
    for index in range(len(state)):
        result[index] = state[np.uint64(index ^ 1 << site)] * (sign if index >> site & 1 else 1.0)


@kernel
def bloch_vector(state: Array, qubit: int) -> tuple[float, float, float]:
    """⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of one qubit. With u and d its two amplitudes, ⟨X + iY⟩ = 2·Σ conj(u)·d."""
    stride, across, along = 1 << qubit, 0j, 0.0
    for first in range(0, len(state), 2 * stride):
        for index in range(first, first + stride):
            up, down = state[np.uint64(index)], state[np.uint64(index + stride)]
            across += np.conj(up) * down
            along += (np.conj(up) * up - np.conj(down) * down).real
    return 2 * across.real, 2 * across.imag, along
