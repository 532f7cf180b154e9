"""Which bonds of the infinite lattice a finite cluster loses, or lays on top of each other."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from nlce.geometry.lattice import Bond


class Extent(NamedTuple):
    """A finite cluster's length in cells along each translation, and whether it is a torus."""

    cells: tuple[int, ...]
    periodic: bool

    def _wrapped(self, bond: Bond) -> Bond:
        """The bond with its offset taken modulo the torus, which names the pair that it joins."""
        steps = zip(bond.offset, self.cells, strict=True)
        return bond._replace(offset=tuple(step % length for step, length in steps))

    def is_too_short_for(self, bond: Bond) -> bool:
        """Whether the bond reaches beyond an open end. A direction of one cell is always open."""
        return any(
            abs(step) >= length and (length == 1 or not self.periodic)
            for step, length in zip(bond.offset, self.cells, strict=True)
        )

    def drops(self, bond: Bond) -> bool:
        """Whether the cluster lacks the bond: it is too long, or wraps onto its own start."""
        closes = bond.start == bond.end and not any(self._wrapped(bond).offset)
        return closes or self.is_too_short_for(bond)

    def coinciding(self, bonds: Sequence[Bond]) -> list[tuple[Bond, Bond]]:
        """The pairs of bonds that join the same two sites of the torus.

        `bonds` holds each bond once, from either end. One that reaches halfway around meets its
        own reverse. The first bond of each pair is as it stands in `bonds`.
        """
        kept = [bond for bond in bonds if self.periodic and not self.drops(bond)]
        joining: dict[Bond, list[Bond]] = {}
        pairs = []
        for bond in kept:
            joining.setdefault(self._wrapped(bond.reverse), []).append(bond.reverse)
            pairs += [(bond, other) for other in joining.get(self._wrapped(bond), ())]
            joining.setdefault(self._wrapped(bond), []).append(bond)
        return pairs

    def separating(self, bonds: Sequence[Bond]) -> "Extent":
        """The smallest torus, no shorter than this, on which no bond reaches halfway around.

        No bond is then dropped, and no two coincide.
        """
        cells = (
            max(length, *(2 * abs(bond.offset[axis]) + 1 for bond in bonds))
            for axis, length in enumerate(self.cells)
        )
        return Extent(tuple(cells), periodic=True)

    def holding(self, bonds: Sequence[Bond]) -> "Extent":
        """The smallest cluster, no shorter than this one, that drops none of the bonds."""
        limits = zip(self.cells, self.separating(bonds).cells, strict=True)
        sizes = itertools.product(*(range(least, most + 1) for least, most in limits))
        larger = (Extent(cells, self.periodic) for cells in sorted(sizes, key=math.prod))
        return next(extent for extent in larger if not any(map(extent.drops, bonds)))
