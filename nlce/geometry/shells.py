"""Bond lengths that are nearly equal, and yet fall into different shells of neighbours.

Neighbours are sorted into shells by distance. If positions are typed with too few digits, bonds
that are meant to be equal differ in length, and a shell falls apart into two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from nlce.geometry.lattice import Bond, Lattice, Vector

# Lengths this close, as a ratio, are never taken for a distortion that was meant.
_TOO_CLOSE = 1.03
# Lengths that differ by this share of the lattice's shortest distance are plainly different. It
# lies a little below 10%, so that lengths of 1 and 1.1 pass whichever way they are rounded.
_PLAINLY_APART = 0.0999


@dataclass(frozen=True)
class Split:
    """The longest bond of the shell `neighbour`, and the shortest bond of the next shell.

    With `is_rounding`, the difference in their lengths may well come from the typed digits alone.
    """

    neighbour: int
    inner: Bond
    outer: Bond
    is_rounding: bool


def splits(lattice: Lattice, last_neighbour: int) -> Iterator[Split]:
    """The shells up to `last_neighbour` that end where lengths are nearly equal.

    Lower shells matter too, since a split there changes the number of every shell beyond it.
    """
    shortest = lattice.shortest_distance
    # Bonds that are given by hand are the first neighbours, whatever their lengths.
    for neighbour in range(1 if lattice.bonds is None else 2, last_neighbour + 1):
        inner = max(lattice.neighbours(neighbour), key=lattice.length)
        outer = min(lattice.neighbours(neighbour + 1), key=lattice.length)
        difference = _difference(lattice, inner, outer)
        if lattice.length(outer) < _TOO_CLOSE * lattice.length(inner):
            yield Split(neighbour, inner, outer, is_rounding=True)
        elif difference < _PLAINLY_APART * shortest:
            is_rounding = difference < _rounding_bound(lattice, inner, outer)
            yield Split(neighbour, inner, outer, is_rounding)


def _difference(lattice: Lattice, inner: Bond, outer: Bond) -> float:
    """How much longer the `outer` bond is than the `inner` one."""
    return lattice.length(outer) - lattice.length(inner)


def _rounding_bound(lattice: Lattice, inner: Bond, outer: Bond) -> float:
    """How far the difference of two lengths can move if each typed coordinate was rounded."""
    typed = _difference(lattice, inner, outer)
    moved = [
        *(replace(lattice, translations=vectors) for vectors in _nudged(lattice.translations)),
        *(replace(lattice, basis=vectors) for vectors in _nudged(lattice.basis)),
    ]
    return sum(abs(_difference(other, inner, outer) - typed) for other in moved)


def _nudged(vectors: tuple[Vector, ...]) -> Iterator[tuple[Vector, ...]]:
    """The vectors with one coordinate at a time raised by half of its last typed digit."""
    for number, vector in enumerate(vectors):
        for axis, coordinate in enumerate(vector):
            if coordinate % 0.5:  # whole numbers and halves are taken to be exact
                last_digit = 10.0 ** int(Decimal(repr(coordinate)).as_tuple().exponent)
                nudged = (*vector[:axis], coordinate + last_digit / 2, *vector[axis + 1 :])
                yield (*vectors[:number], nudged, *vectors[number + 1 :])
