"""The loop that applies two or three commuting rotations in one pass over a packed state.

Three rotations mix the eight vectors at x ^ (any combination of their flips). These are the corners
of a cube, and corner number c has the flips of member m if bit m of c is set. Each step loads one
cube, turns it along all its edges and stores it.

A rotation is applied divided by its cosine, as a + tan·b and b - tan·a, which halves the
arithmetic. The caller keeps account of the cosines.
"""

from functools import partial
from typing import NamedTuple

from quantum.simulators.unrolled import WIDTH, Symbol, branches, submasks, unrolled
from quantum.simulators.weights import CASE_LENGTH, CASES, DIRECTION, SINE

# The tasks of a pass on the way back, as bits: find the slopes, and undo either of the two vectors.
SLOPES, STATE, COTANGENT = 1, 2, 4
EVERY_TASK = SLOPES | STATE | COTANGENT


class Variant(NamedTuple):
    """What the loop must know at compile time.

    The `size` members are `crossed` if the flips of each reverse the direction of all the others,
    and otherwise none may do so. The last member alone may flip qubits within a block, and `lanes`
    holds its flips of the first two. On the way back, the loop does its `tasks`.
    """

    size: int
    crossed: bool
    lanes: int
    tasks: int = EVERY_TASK

    def edges(self, member: int) -> list[tuple[int, int]]:
        """The pairs (a, b) of corners that a member mixes.

        Each is ordered so that (A·v)[a] = d·v[b], where d is the member's direction at corner 0.
        """
        bit = 1 << member
        lower = [corner for corner in range(1 << self.size) if not corner & bit]
        return [
            (corner | bit, corner)
            if self.crossed and corner.bit_count() % 2
            else (corner, corner | bit)
            for corner in lower
        ]

    def shuffle(self, corner: int) -> int:
        """The shuffle that lines up a corner's lanes with those of corner 0, and back."""
        return self.lanes if corner >> (self.size - 1) else 0


VARIANTS = [
    Variant(size, crossed, lanes)
    for size, crossed in [(2, False), (2, True), (3, True)]
    for lanes in range(WIDTH)
]
# Where states are kept, the way back needs further loops. Only Ising circuits have them.
BACK_VARIANTS = VARIANTS + [
    Variant(size, True, lanes, tasks)
    for size in (2, 3)
    for lanes in (0, WIDTH - 1)
    for tasks in (SLOPES, COTANGENT, SLOPES | COTANGENT)
]


def _load(state: Symbol, places: list[Symbol], variant: Variant) -> list[Symbol]:
    return [state.load(at).shuffled(variant.shuffle(corner)) for corner, at in enumerate(places)]


def _turn(
    state: Symbol,
    places: list[Symbol],
    weights: Symbol,
    starts: list[Symbol],
    variant: Variant,
    *,
    back: bool,
) -> None:
    cube = _load(state, places, variant)
    for member, start in enumerate(starts):
        tangent = weights.load(start + SINE)
        for edge in variant.edges(member):
            a, b = reversed(edge) if back else edge
            cube[a], cube[b] = cube[a] + tangent * cube[b], cube[b] - tangent * cube[a]
    for corner, at in enumerate(places):
        state.store(at, cube[corner].shuffled(variant.shuffle(corner)))


def _slopes(
    state: Symbol, cotangent: Symbol, places: list[Symbol], variant: Variant
) -> list[Symbol]:
    """cotangent·A·state on one cube for each member, up to its direction at corner 0."""
    cube, sums = _load(state, places, variant), {}
    # Taking the cotangent one corner at a time leaves registers for the state's whole cube.
    for corner, at in enumerate(places):
        dual = cotangent.load(at).shuffled(variant.shuffle(corner))
        for member in range(variant.size):
            other = corner ^ (1 << member)
            product = dual * cube[other]
            if corner == 0:
                sums[member] = product
            elif (corner, other) in variant.edges(member):
                sums[member] += product
            else:
                sums[member] -= product
    return list(sums.values())


def _apply(
    state: Symbol,
    cotangent: Symbol,
    weights: Symbol,
    members: Symbol,
    found: Symbol,
    choice: Symbol,
    number: Symbol,
    walk: list[Symbol],
    *,
    back: bool,
) -> None:
    """Apply the members from `number` on by variant `choice`. Going back, slopes go to `found`."""
    first, outer, inner, _, outside = walk
    variants = BACK_VARIANTS if back else VARIANTS
    for chosen in branches(choice, len(variants)):
        variant = variants[chosen]
        numbers = [number + member for member in range(variant.size)]
        # A row of `members` is (flips, signs, condition).
        flips = [members[row * 3] & -WIDTH for row in numbers]
        signs = [members[row * 3 + 1] for row in numbers]
        sums = [found.new_vector() for _ in numbers]
        for at in submasks(outer):
            corners = [at + first]
            cases = [
                (row * CASES + ((corners[0] | outside) & mask).parity()) * CASE_LENGTH
                for row, mask in zip(numbers, signs, strict=True)
            ]
            for mask in flips[:-1]:
                corners += [corner ^ mask for corner in corners]
            # The last member may also flip inner bits and the third qubit, which picks the half.
            moving = flips[-1] & (inner | WIDTH)
            corners += [corner ^ flips[-1] ^ moving for corner in corners]
            middle = len(corners) // 2
            for offset in submasks(inner):
                for half in (0, WIDTH):
                    places = [corner + (offset + half) for corner in corners[:middle]]
                    places += [corner + (offset ^ moving ^ half) for corner in corners[middle:]]
                    starts = [case + half for case in cases]
                    if back and variant.tasks & SLOPES:
                        slopes = _slopes(state, cotangent, places, variant)
                        for running, start, slope in zip(sums, starts, slopes, strict=True):
                            direction = weights.load(start + DIRECTION)
                            running.store(0, running.load(0) + direction * slope)
                    if variant.tasks & STATE:
                        _turn(state, places, weights, starts, variant, back=back)
                    if back and variant.tasks & COTANGENT:
                        _turn(cotangent, places, weights, starts, variant, back=back)
        if back:
            for member, running in enumerate(sums):
                found.store(WIDTH * member, running.load(0))


apply_group = unrolled(partial(_apply, back=False))
undo_group = unrolled(partial(_apply, back=True))
