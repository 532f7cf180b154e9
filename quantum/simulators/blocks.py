"""The layout in which the compiled loops keep a state, and complex arithmetic in that layout.

A block is eight consecutive amplitudes, held as one vector of real parts and one of imaginary
parts. A packed state is a real array of such blocks. With the parts apart, the processor multiplies
complex numbers without moving anything between the lanes of a vector.
"""

from nlce.arrays import Array, Reals
from nlce.compiled import (
    LANE_SIGNS,
    LANES,
    Lanes,
    even_lanes,
    high_lanes_zipped,
    inlined,
    kernel,
    load,
    low_lanes_zipped,
    odd_lanes,
    shuffled,
    sign_of,
    splat,
    store,
    total,
)

Block = tuple[Lanes, Lanes]
# The number of doubles in a block.
BLOCK = 2 * LANES


@kernel
def pack(values: Array, packed: Reals) -> None:
    """Copy a contiguous complex state into the packed layout. The two may share their memory."""
    for block in range(len(values) // LANES):
        low, high = load(values, LANES * block), load(values, LANES * block + LANES // 2)
        put(packed, block, (even_lanes(low, high), odd_lanes(low, high)))


@kernel
def unpack(packed: Reals, values: Array, factor: complex) -> None:
    """Copy `factor` times a packed state into a contiguous complex one, or onto itself."""
    for block in range(len(values) // LANES):
        real, imaginary = times(get(packed, block), (splat(factor.real), splat(factor.imag)))
        store(values, LANES * block, low_lanes_zipped(real, imaginary))
        store(values, LANES * block + LANES // 2, high_lanes_zipped(real, imaginary))


@kernel
def overlap(bra: Array, ket: Array) -> complex:
    """⟨bra|ket⟩ of contiguous complex states, summed in an order that no thread count changes."""
    straight = crossed = splat(0.0)
    for at in range(0, len(bra), LANES // 2):
        a, b = load(bra, at), load(ket, at)
        straight, crossed = straight + a * b, crossed + a * shuffled(b, 1)
    return complex(total(straight), total(crossed * load(LANE_SIGNS, LANES)))


@inlined
def get(packed: Reals, block: int) -> Block:
    return load(packed, BLOCK * block), load(packed, BLOCK * block + LANES)


@inlined
def put(packed: Reals, block: int, value: Block) -> None:
    store(packed, BLOCK * block, value[0])
    store(packed, BLOCK * block + LANES, value[1])


@inlined
def flipped(a: Block, mask: int) -> Block:
    """The block with those of the three lowest qubits flipped that are in the mask."""
    return shuffled(a[0], mask), shuffled(a[1], mask)


@inlined
def signs_of(block: int, mask: int) -> Lanes:
    """(-1)^popcount(x & mask) for the block's eight basis states x."""
    return splat(sign_of(block & (mask >> 3))) * load(LANE_SIGNS, LANES * (mask & 7))


@inlined
def times(a: Block, b: Block) -> Block:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def times_conjugate(a: Block, b: Block) -> Block:
    """a·conj(b)."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inlined
def phase_slope(cotangent: Block, state: Block) -> Lanes:
    """Re(conj(cotangent)·i·state), the change of their overlap as each amplitude's phase turns."""
    return cotangent[1] * state[0] - cotangent[0] * state[1]
