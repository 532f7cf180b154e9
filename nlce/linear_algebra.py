"""Inner products and orthonormal bases of long state vectors, which are kept in rows."""

import numpy as np
import scipy

from nlce.arrays import Array


def inner(bras: Array, kets: Array) -> Array:
    """The matrix ⟨bra a|ket b⟩, found without a conjugated copy of either set of vectors."""
    gemm = scipy.linalg.get_blas_funcs("gemm", (bras, kets))
    result: Array = gemm(1.0, bras.T, kets.T, trans_a=2)
    return result


def orthonormal(block: Array, basis: list[Array], smallest: float) -> Array:
    """Orthonormal rows that span what the rows of `block` add to an orthonormal `basis`.

    The basis comes as a list of blocks, and unless it is empty `block` is overwritten. Directions
    shorter than `smallest` are dropped. A second pass removes the rounding of the first.
    """
    for threshold in (smallest, 0.5):
        for earlier in basis:
            block -= inner(earlier, block).T @ earlier
        squares, vectors = np.linalg.eigh(inner(block, block))
        # Beside the largest, a squared length below 1e-14 is rounding.
        keep = squares > max(threshold**2, 1e-14 * squares[-1])
        block = (vectors[:, keep] / np.sqrt(squares[keep])).T @ block
        if not len(block):
            break
    return block
