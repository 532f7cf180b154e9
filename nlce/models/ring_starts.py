"""The simple states from which circuits on a ring or torus start, as rotations of |0…0⟩.

A circuit keeps the symmetries of its start, so the start decides which level it can reach.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Literal

from nlce.models.bare_states import flips
from nlce.models.pauli import Pauli, Rotation

Start = Literal[
    "even", "flip", "bell", "all-flipped", "even-cat", "odd-cat", "wall", "singlets", "product"
]
# The starts that are one particle at one place.
LOCALISED = ("flip", "wall")
# A rotation by this angle makes an equal superposition of a state and its image under the word.
_QUARTER = math.pi / 4


def plain_start(start: Start, sites: int) -> list[Rotation]:
    """The rotations that make one of the starts that do not depend on H.

    "even" is |0…0⟩, "flip" has the middle site flipped, and in "bell" two middle sites share one
    flip. The cats are (|+…+⟩ ± |-…-⟩)/√2, the two ordered states of the Ising ring combined to a
    definite parity. "wall" is |+…+⟩, which has one domain wall if the ring's last bond is twisted.

    The localised starts follow Jaiswal, Lovas and Balents (2025): Sec. III for the magnon, and Sec.
    IV for the domain wall.
    """
    middle = sites // 2
    cat = [(Pauli("XY", pair), -_QUARTER) for pair in itertools.pairwise(range(sites))]
    return {
        "even": [],
        "flip": flips([middle]),
        "bell": [*flips([middle - 1]), (Pauli("YX", (middle - 1, middle)), _QUARTER)],
        "all-flipped": flips(range(sites)),
        "even-cat": cat,
        "odd-cat": [*cat, (Pauli("X", (0,)), math.pi / 2)],
        "wall": [(Pauli("Y", (site,)), -_QUARTER) for site in range(sites)],
    }[start]


def singlets(pairs: Iterable[tuple[int, ...]]) -> list[Rotation]:
    """The rotations that make the singlet (|10⟩ - |01⟩)/√2 on each pair of sites."""
    return [step for pair in pairs for step in (*flips(pair[:1]), (Pauli("YX", pair), -_QUARTER))]


def product(flipped: Iterable[int]) -> list[Rotation]:
    """The rotations that make the state of the Z basis with these sites flipped."""
    return flips(flipped)


def particle_moves(start: Start, sites: int) -> list[Pauli]:
    """The words that move a localised start on by 0, 1, 2, … sites, until it has returned.

    A flip moves by being undone in the middle and made elsewhere. A wall moves by reversing the
    spins that it passes, so one turn around the ring reverses them all, and it takes two to return.
    """
    if start == "wall":
        passed = [range(max(0, step - sites), min(step, sites)) for step in range(2 * sites)]
        return [Pauli("Z" * len(span), tuple(span)) for span in passed]
    middle = sites // 2
    moves = [Pauli.on("XX", (middle, (middle + step) % sites)) for step in range(1, sites)]
    return [Pauli("", ()), *moves]
