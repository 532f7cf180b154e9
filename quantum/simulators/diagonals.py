"""Many diagonal gates at once, as a table that holds one phase for each basis state.

Gate g multiplies the amplitude of x by exp(i·turn[g]·(-1)^popcount(x & mask[g])). Its level is the
highest qubit in its mask, counted so that the three qubits within a block are all level 0. A gate
of a low level repeats itself along the table, so it is worked out only on the first few blocks.
Gates are sorted by level, and those of level l are numbers starts[l] to starts[l + 1] - 1.
"""

from nlce.arrays import Integers, Reals
from nlce.compiled import LANES, inlined, kernel, load, sign_of, splat, store, total
from quantum.simulators.blocks import (
    BLOCK,
    Block,
    get,
    phase_slope,
    put,
    signs_of,
    times,
    times_conjugate,
)


def level_of(mask: int) -> int:
    return (mask // LANES).bit_length()


@kernel
def fill_tables(tables: Reals, starts: Integers, masks: Integers, cos: Reals, sin: Reals) -> None:
    """Compute each table from its row of `starts`, doubling its length one qubit at a time."""
    for number in range(len(tables)):
        table, first = tables[number], starts[number]
        put(table, 0, _phases(0, first[0], first[1], masks, cos, sin))
        for level in range(1, len(first) - 1):
            half = 1 << (level - 1)
            for block in range(half):
                # Flipping this level's qubit reverses the turn of all of its gates.
                factor = _phases(block, first[level], first[level + 1], masks, cos, sin)
                lower = get(table, block)
                put(table, block, times(lower, factor))
                put(table, block + half, times_conjugate(lower, factor))


@inlined
def _phases(block: int, first: int, stop: int, masks: Integers, cos: Reals, sin: Reals) -> Block:
    product = splat(1.0), splat(0.0)
    for gate in range(first, stop):
        sine = splat(sin[gate]) * signs_of(block, masks[gate])
        product = times(product, (splat(cos[gate]), sine))
    return product


@inlined
def apply_table(state: Reals, table: Reals, first: int, chunk: int) -> None:
    """Multiply the `chunk` doubles from index `first` on by their phases."""
    for block in range(first // BLOCK, (first + chunk) // BLOCK):
        put(state, block, times(get(state, block), get(table, block)))


@inlined
def undo_table(
    state: Reals, cotangent: Reals, table: Reals, first: int, chunk: int, work: Reals
) -> None:
    """Undo `apply_table` on both, and leave in `work` each phase's slope."""
    for block in range(first // BLOCK, (first + chunk) // BLOCK):
        a, u, phases = get(state, block), get(cotangent, block), get(table, block)
        store(work, LANES * block, phase_slope(u, a))
        put(state, block, times_conjugate(a, phases))
        put(cotangent, block, times_conjugate(u, phases))


@kernel
def sum_slopes(
    work: Reals, starts: Integers, masks: Integers, weight: float, slopes: Reals
) -> None:
    """Set each gate's slope to weight·Σ (-1)^popcount(x & mask)·work[x]. This overwrites `work`."""
    for level in range(len(starts) - 2, -1, -1):
        # Gates of this level need the difference between its qubit's two values, and those of
        # lower levels only the sum, so that the work left halves with each level.
        half = 1 << level >> 1
        for block in range(half):
            low, high = load(work, LANES * block), load(work, LANES * (block + half))
            store(work, LANES * block, low + high)
            store(work, LANES * (block + half), low - high)
        for gate in range(starts[level], starts[level + 1]):
            slopes[gate] = weight * _signed_sum(work, half, max(half, 1), masks[gate])


@inlined
def _signed_sum(work: Reals, first: int, count: int, mask: int) -> float:
    """Σ (-1)^popcount(x & mask)·work[x], with x counted from block `first`, over `count` blocks."""
    a = b = c = d = splat(0.0)
    # Four sums side by side do not wait for one another. Their relative signs are put in last.
    for block in range(0, count - 3, 4):
        sign, at = splat(sign_of(block & (mask // LANES))), LANES * (first + block)
        a, b = a + sign * load(work, at), b + sign * load(work, at + LANES)
        c, d = c + sign * load(work, at + 2 * LANES), d + sign * load(work, at + 3 * LANES)
    if count < 4:
        a = load(work, LANES * first)
        b = load(work, LANES * (first + 1)) if count == 2 else b
    front = signs_of(0, mask) * a + signs_of(1, mask) * b
    return float(total(front + signs_of(2, mask) * c + signs_of(3, mask) * d))
