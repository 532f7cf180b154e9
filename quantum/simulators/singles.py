"""The loop that applies one generator by itself: a rotation with a condition, or an exchange gate.

It also takes any plain rotation that fits into no group. Each step mixes a vector a with its
partner b, the vector that holds the entries x ^ flips, shuffled so that their lanes line up.
"""

from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from nlce.compiled import LANES
from quantum.simulators.unrolled import WIDTH, Symbol, branches, submasks, unrolled
from quantum.simulators.weights import CASE_LENGTH, CASES, COSINE_LESS_ONE, DIRECTION, SINE


class Partner(Enum):
    """Where a vector's partner lies: it is the same vector, the next one, or further off."""

    SAME = auto()
    NEXT = auto()
    FAR = auto()


class Variant(NamedTuple):
    """What the loop must know at compile time. `lanes` holds the flips of the first two qubits."""

    exchange: bool
    partner: Partner
    lanes: int


VARIANTS = [
    Variant(exchange, partner, lanes)
    for exchange in (False, True)
    for partner in Partner
    for lanes in range(WIDTH)
    if lanes or partner is not Partner.SAME
]


def variant_for(flips: int, *, exchange: bool) -> int:
    """The number of the loop that applies a generator with these flips."""
    partner = Partner.FAR if flips >= LANES else Partner.NEXT if flips >= WIDTH else Partner.SAME
    return VARIANTS.index(Variant(exchange, partner, flips % WIDTH))


def _turn(
    state: Symbol, places: list[Symbol], sine: Symbol, shrink: Symbol, variant: Variant, back: bool
) -> tuple[Symbol, Symbol]:
    """Mix the vectors at two places, and return the two vectors that the slope is made of.

    `shrink` is cos - 1, or zero in the lanes that are left alone.
    """
    parts = (0, LANES) if variant.exchange else (0,)
    a = [state.load(places[0] + part) for part in parts]
    b = [state.load(places[1] + part).shuffled(variant.lanes) for part in parts]
    if variant.exchange:
        # The singlet's share of a is (a - b)/2. It changes by a factor exp(i·turn), and the share
        # of b by the opposite amount. The weights contain the half.
        real, imaginary = result = a[0] - b[0], a[1] - b[1]
        if back:
            change = shrink * real + sine * imaginary, shrink * imaginary - sine * real
        else:
            change = shrink * real - sine * imaginary, shrink * imaginary + sine * real
        a, b = [a[0] + change[0], a[1] + change[1]], [b[0] - change[0], b[1] - change[1]]
    else:
        x, y = result = a[0], b[0]
        if back:
            a, b = [x + shrink * x - sine * y], [y + shrink * y + sine * x]
        else:
            a, b = [x + shrink * x + sine * y], [y + shrink * y - sine * x]
    for part, new_a, new_b in zip(parts, a, b, strict=True):
        state.store(places[0] + part, new_a)
        if variant.partner is not Partner.SAME:
            state.store(places[1] + part, new_b.shuffled(variant.lanes))
    return result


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
    """Apply member `number` by variant `choice`. Going back, its slope goes to `found`."""
    first, outer, inner, forced, outside = walk
    flips, signs, condition = (members[number * 3 + column] for column in range(3))
    apart, running = flips & -WIDTH, found.new_vector()
    for chosen in branches(choice, len(VARIANTS)):
        variant = VARIANTS[chosen]
        for bits in submasks(outer | inner):
            at = first + bits
            at += forced * ((at | outside) & condition).parity()
            case = ((at | outside) & signs).parity() + ((at | outside) & condition).parity() * 2
            for half in (0,) if variant.partner is Partner.NEXT else (0, WIDTH):
                partner = at + half if variant.partner is Partner.SAME else at ^ apart ^ half
                places, start = [at + half, partner], (number * CASES + case) * CASE_LENGTH + half
                sine, shrink = weights.load(start + SINE), weights.load(start + COSINE_LESS_ONE)
                a, b = _turn(state, places, sine, shrink, variant, back)
                if back:
                    u, v = _turn(cotangent, places, sine, shrink, variant, back)
                    slope = v * a - u * b if variant.exchange else u * b - v * a
                    running.store(0, running.load(0) + weights.load(start + DIRECTION) * slope)
    if back:
        found.store(0, running.load(0))


apply_single = unrolled(partial(_apply, back=False))
undo_single = unrolled(partial(_apply, back=True))
