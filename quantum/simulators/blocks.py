"""Eight complex amplitudes at a time. A packed state holds 8 real parts, then 8 imaginary ones."""

from nlce.arrays import Array, Reals
from nlce.compiled import (
    LANE_SIGNS,
    LANES,
    Lanes,
    inlined,
    kernel,
    load,
    shuffled,
    sign_of,
    splat,
    store,
)

Block = tuple[Lanes, Lanes]


@kernel
def pack(values: Array, packed: Reals) -> None:
    for block in range(len(values) // LANES):
        for lane in range(LANES):
            value = values[LANES * block + lane]
            packed[16 * block + lane], packed[16 * block + LANES + lane] = value.real, value.imag


@kernel
def unpack(packed: Reals, values: Array) -> None:
    for block in range(len(values) // LANES):
        for lane in range(LANES):
            at = 16 * block + lane
            values[LANES * block + lane] = complex(packed[at], packed[at + LANES])


@inlined
def get(packed: Reals, block: int) -> Block:
    return load(packed, 16 * block), load(packed, 16 * block + LANES)


@inlined
def put(packed: Reals, block: int, value: Block) -> None:
    store(packed, 16 * block, value[0])
    store(packed, 16 * block + LANES, value[1])


@inlined
def flipped(a: Block, mask: int) -> Block:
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
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inlined
def turned(a: Block, image: Block, cos: Lanes, sin: Lanes) -> Block:
    """cos·a + i·sin·image."""
    return cos * a[0] - sin * image[1], cos * a[1] + sin * image[0]


@inlined
def slope(running: Lanes, cotangent: Block, image: Block) -> Lanes:
    """running + Re(conj(cotangent)·i·image)."""
    return running + cotangent[1] * image[0] - cotangent[0] * image[1]
