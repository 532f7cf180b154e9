"""From a Green's function above the real axis to its poles on that axis.

An expansion gives G(z) well only at some distance from the axis, so the poles come from a rational
fit. This fit knows that the poles are real and their weights positive, which makes it far steadier
than a general one. With G(z) = Σ s·w/(z - e), where s is the sign of the place e, the quotients

    [F(za)† - F(zb)]/(zb - conj(za))   for F = z·G, G and [G - G(0)]/z

are the sums Σ |e|·w·xⁿ/[(conj(za) - e)·(zb - e)] for n = 0, 1 and 2, with x = 1/e. They are thus
the overlaps of some states and the matrices of x and x² between them (Pick, 1915), and x can be
diagonalised in their span. Overlaps have no negative eigenvalue, so the largest that is found shows
the size of the expansion's error, and directions that do not stand clear of it are dropped.
"""

from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals

# A direction is kept if its eigenvalue is this many times as large as the most negative one.
_CLEAR_OF_ERROR = 1.5


class Fitted(NamedTuple):
    """Poles at `places`, with the residues conj(rows[n, i])·rows[n, j].

    `spreads` are the standard deviations of the energy in the states that the poles stand for. That
    of a true level falls to zero with the error of G.
    """

    places: Reals
    rows: Array
    spreads: Reals


def positive_poles(z: Array, green: Array, active: Array, rounding: float) -> Fitted:
    """The poles above zero of green[z, i, j], where the first z is 0 and lies in a gap.

    The fit uses the sums of rows and columns that `active` lists. `rounding` is G's relative error
    at best.
    """
    z, seen = z[1:], green[1:] @ active
    among, static = active.conj().T @ seen, active.conj().T @ green[0] @ active
    distances = (z - z.conj()[:, None])[:, None, :, None]
    by_z, size = z[:, None, None], len(z) * active.shape[1]

    def quotients(values: Array) -> Array:
        differences = values.conj().transpose(0, 2, 1)[:, :, None] - values.transpose(1, 0, 2)
        result: Array = (differences / distances).reshape(size, size)
        return result

    values, vectors = np.linalg.eigh(quotients(by_z * among))
    is_kept = values > max(-_CLEAR_OF_ERROR * values[0], rounding * values[-1])
    basis = vectors[:, is_kept] / np.sqrt(values[is_kept])
    x, turn = np.linalg.eigh(basis.conj().T @ quotients(among) @ basis)
    x, states = x[x > 0], basis @ turn[:, x > 0]
    squares = (states.conj() * (quotients((among - static) / by_z) @ states)).sum(axis=0).real
    amplitudes = seen.transpose(1, 0, 2).reshape(-1, size) @ states
    return Fitted(1 / x, (amplitudes / np.sqrt(x)).conj().T, np.sqrt(np.abs(squares - x**2)) / x**2)
