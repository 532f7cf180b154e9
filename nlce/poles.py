"""What every solver hands over for a Green's function: a cluster's levels, as its spins see them.

The spins act by the three *ladder operators* (X + iY)/√2, (X - iY)/√2 and Z. Each changes Sz by a
definite amount, and is real.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals

# Each row gives a ladder operator as a sum of X, Y and Z. The matrix is unitary.
LADDER = np.array([[1, 1j, 0], [1, -1j, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
RAISING, LOWERING, ALONG_Z = range(3)
# What each adds to Sz, and the number of its adjoint.
GAINED_SZ, ADJOINTS = (1, -1, 0), (LOWERING, RAISING, ALONG_Z)
# A level with less weight than this is nothing but rounding.
_NO_WEIGHT = 1e-18


def probed_operators(*, triplets: bool) -> tuple[int, ...]:
    """The ladder operators that a solver must apply. Above a singlet, Z tells of all three."""
    return (ALONG_Z,) if triplets else (RAISING, LOWERING, ALONG_Z)


class Poles(NamedTuple):
    """Levels n with their `energies` above the ground state g, and `amplitudes` ⟨n|δO|g⟩.

    The amplitudes are [level, site, operator], for the `probed_operators` O, and δO = O - ⟨O⟩. The
    levels need not be true ones: a few may stand for a dense stretch of the spectrum.
    """

    energies: Reals
    amplitudes: Array

    @classmethod
    def joined(cls, parts: Iterable["Poles"]) -> "Poles":
        """The levels of all parts, less those that no spin reaches."""
        energies, amplitudes = map(np.concatenate, zip(*parts, strict=True))
        is_seen = (np.abs(amplitudes) ** 2).sum(axis=(1, 2)) > _NO_WEIGHT
        return cls(energies[is_seen], amplitudes[is_seen])


@dataclass(frozen=True)
class Response:
    """A cluster's `poles`, and what is known of their errors.

    The distance from the `check` estimates the solver's error, and without one there is none. The
    Lanczos method is checked by fewer steps, and a circuit by its refined state. For measured
    poles it is what the same method gives without noise, and the `replicas` are their copies from
    resampled shots.
    """

    poles: Poles
    check: Poles | None = None
    replicas: tuple[Poles, ...] = ()
