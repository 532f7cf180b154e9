"""The compiled loops that list the millions of connected sets of a lattice, and sort them by shape.

Units are numbers on a grid, so that a link is a step that is added. A unit u is of the kind
u % len(steps), and its links are steps[kind], up to the first zero.
"""

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def connected_sets(
    steps: Integers,
    roots: Integers,
    grid_size: int,
    most: int,
    sets: Integers,
    perimeters: Integers,
) -> int:
    """Count the connected sets of sets.shape[1] units whose lowest unit is one of the `roots`.

    It stops beyond `most`. As far as there is room, it writes each set and its perimeter, which is
    the number of units outside it that it is linked to.

    This is Redelmeier's method. A set grows only by units of a list that come after the last one
    taken, and each new unit adds to that list the neighbours that no earlier one has touched.
    """
    size, count = sets.shape[1], 0
    touches = np.zeros(grid_size, np.int32)  # by the units of the set; the root counts one more
    listed = np.empty(size * steps.shape[1] + 1, np.int64)
    taken, ends = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    for root in roots:
        listed[0], taken[0], ends[0], depth, touched = root, 0, 1, 0, 1
        touches[root] = 1
        while depth >= 0:
            if taken[depth] < ends[depth]:
                unit, end = listed[taken[depth]], ends[depth]
                for step in steps[unit % len(steps)]:
                    if step:
                        touches[unit + step] += 1
                        if touches[unit + step] == 1:
                            touched += 1
                            if unit + step > root:
                                listed[end] = unit + step
                                end += 1
                if depth + 1 < size:
                    depth += 1
                    taken[depth], ends[depth] = taken[depth - 1] + 1, end
                    continue
                if count < len(sets):
                    perimeters[count] = touched - size
                    for level in range(size):
                        sets[count, level] = listed[taken[level]]
                count += 1
                if count > most:
                    return count
            else:
                depth -= 1
                if depth < 0:
                    break
            unit = listed[taken[depth]]
            for step in steps[unit % len(steps)]:
                if step:
                    touches[unit + step] -= 1
                    touched -= touches[unit + step] == 0
            taken[depth] += 1
        touches[root] = 0
    return count


@inlined
def _mixed(value: np.uint64) -> np.uint64:
    """A hash of a number, in which every bit depends on all of the number's."""
    value = (value ^ (value >> np.uint64(31))) * _GOLDEN
    value = (value ^ (value >> np.uint64(29))) * _GOLDEN
    return value ^ (value >> np.uint64(32))


@inlined
def _least_tie(marks: Array) -> tuple[int, int]:
    """The first unit with the least mark that another shares, or -1, and the count of ties."""
    found, ties = -1, 0
    for unit in range(len(marks)):
        for other in range(unit):
            if marks[other] == marks[unit]:
                ties += 1
                if found < 0 or marks[other] < marks[found]:
                    found = other
                break
    return found, ties


@kernel
def sort_by_shape(
    sets: Integers, steps: Integers, labels: Integers, colours: Integers, most: int
) -> tuple[Integers, Integers]:
    """Renumber each set's units in place, so that sets of one shape mostly get the same matrix.

    A set's matrix holds the `colours` of its units on the diagonal, and the `labels` of their links
    beside it. The result is the number of each set's matrix, and the distinct matrices. It stops
    once there are more than `most` of those.

    Each unit is marked with a hash of its colour and of its neighbours' marks, until no more are
    told apart. One of the units that still tie is then singled out, and the marking goes on.
    """
    count, size = sets.shape
    shapes = np.zeros(count, np.int32)
    matrices, known = np.empty((min(count, most + 1), size, size), np.int32), 0
    table = np.full(4 * len(matrices) + 1, -1, np.int32)
    place = np.zeros(len(colours), np.int32)
    links, degrees = np.empty((size, size, 2), np.int32), np.empty(size, np.int32)
    marks, last = np.empty(size, np.uint64), np.empty(size, np.uint64)
    matrix, rank, units = np.empty((size, size), np.int32), np.empty(size, np.int32), sets[0].copy()
    for number in range(count):
        for i in range(size):
            units[i] = sets[number, i]
            place[units[i]] = i + 1
        for i in range(size):
            kind, degrees[i] = units[i] % len(steps), 0
            marks[i] = _mixed(np.uint64(colours[units[i]] + 1))
            for link in range(steps.shape[1]):
                if steps[kind, link] and place[units[i] + steps[kind, link]]:
                    links[i, degrees[i], 0] = place[units[i] + steps[kind, link]] - 1
                    links[i, degrees[i], 1] = labels[kind, link]
                    degrees[i] += 1
        ties = size
        for _ in range(size * size):
            for i in range(size):
                last[i] = marks[i]
            for i in range(size):
                for link in range(degrees[i]):
                    marks[i] += _mixed(last[links[i, link, 0]] + np.uint64(links[i, link, 1]))
                marks[i] = _mixed(marks[i])
            tied, fewer = _least_tie(marks)
            if tied < 0:
                break
            if fewer >= ties:
                marks[tied] += _GOLDEN
            ties = fewer
        for i in range(size):
            rank[i] = 0
            for j in range(size):
                rank[i] += marks[j] < marks[i] or (marks[j] == marks[i] and j < i)
                matrix[i, j] = 0
        hashed = np.uint64(0)
        for i in range(size):
            sets[number, rank[i]], place[units[i]] = units[i], 0
            matrix[rank[i], rank[i]] = colours[units[i]]
            hashed += marks[i]
            for link in range(degrees[i]):
                matrix[rank[i], rank[links[i, link, 0]]] = links[i, link, 1]
        slot = np.int64(hashed % np.uint64(len(table)))
        while table[slot] >= 0 and not _are_equal(matrices[table[slot]], matrix):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            for i in range(size):
                for j in range(size):
                    matrices[known, i, j] = matrix[i, j]
            table[slot], known = known, known + 1
            if known > most:
                break
        shapes[number] = table[slot]
    return shapes, matrices[:known]


@inlined
def _are_equal(one: Integers, other: Integers) -> bool:
    differences = 0
    for i in range(len(one)):
        for j in range(len(one)):
            differences += one[i, j] != other[i, j]
    return differences == 0


@kernel
def distinct_pairs(
    cells: Integers, sublattices: Integers, weights: Integers
) -> tuple[Integers, Integers, Integers, Reals]:
    """For each two sites and each way in which they land: a placement that has it, and its weight.

    The arguments are those of `Placements`. The result lists the first sites, the second sites, the
    placements and the summed weights.
    """
    count, sites, axes = cells.shape
    room = count * sites * (sites + 1) // 2
    found, sums, used = np.empty((room, 3), np.int32), np.empty(room), 0
    mask = 1
    while mask < 2 * count:
        mask = 2 * mask + 1
    entries, codes = np.full(mask + 1, -1, np.int64), np.empty(mask + 1, np.uint64)
    for i in range(sites):
        for j in range(i, sites):
            start = used  # entries before this belong to other pairs, and count as free
            for p in range(count):
                number = np.int64(sublattices[p, i]) * 1024 + sublattices[p, j]
                for axis in range(axes):
                    number = number * 16384 + 8192 + cells[p, j, axis] - cells[p, i, axis]
                code = np.uint64(number)
                slot = np.int64(_mixed(code) & np.uint64(mask))
                while entries[slot] >= start and codes[slot] != code:
                    slot = (slot + 1) & mask
                if entries[slot] < start:
                    entries[slot], codes[slot], sums[used] = used, code, 0.0
                    found[used, 0], found[used, 1], found[used, 2] = i, j, p
                    used += 1
                sums[entries[slot]] += weights[p]
    return found[:used, 0], found[:used, 1], found[:used, 2], sums[:used].copy()
