"""Operators on a few sites, applied to the states of a `Basis` or gathered into a sparse matrix."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlce.arrays import Array, Integers
from nlce.compiled import inlined, kernel
from nlce.exact.basis import Basis, Lookup, place_of
from nlce.exact.sectors import Sector
from nlce.models.spins import real_if_possible, steps_down

# An operator: its sites, and its matrix in the basis of their spins.
Local = tuple[tuple[int, ...], Array]


class Table(NamedTuple):
    """Some local operators, laid out for compiled loops.

    A row of operator n is picked by the digits that a state has on its sites: digits[n, site] holds
    the shift, the mask and the stride of each. Its number, counted on from firsts[n], gives the
    range of its entries in `starts`. An entry has a value, and the bits by which its column's code
    differs from the row's.
    """

    digits: Integers
    firsts: Integers
    starts: Integers
    changes: Integers
    values: Array


def tabled(operators: Sequence[Local], target: Basis, source: Basis) -> Table:
    """The table of those elements of the operators that lead from one basis to the other."""
    width = max(len(sites) for sites, _ in operators)
    digits = np.zeros((len(operators), width, 3), int)
    counts, changes, values = [], [], []
    for row, (sites, matrix) in zip(digits, operators, strict=True):
        spins = tuple(target.spins[site] for site in sites)
        row[: len(sites)] = [
            (target.shifts[site], (1 << spin.bit_length()) - 1, stride)
            for site, spin, stride in zip(sites, spins, _strides(spins), strict=True)
        ]
        is_entry = matrix != 0
        if target.flips is not None and source.flips is not None:
            is_entry &= _gained_flips(spins) == target.flips - source.flips
        rows, columns = np.nonzero(is_entry)
        codes = target.local_codes(sites)
        counts.append(is_entry.sum(axis=1))
        changes.append(codes[rows] ^ codes[columns])
        values.append(matrix[rows, columns])
    return Table(
        digits,
        np.cumsum([0, *map(len, counts)]),
        np.append(0, np.cumsum(np.concatenate(counts))),
        np.concatenate(changes),
        real_if_possible(np.concatenate(values)),
    )


@lru_cache(maxsize=256)
def _strides(spins: tuple[int, ...]) -> list[int]:
    return [int(stride) for stride in np.cumprod([1, *(spin + 1 for spin in spins[:-1])])]


@lru_cache(maxsize=256)
def _gained_flips(spins: tuple[int, ...]) -> Integers:
    """By how many flips each row of a local matrix exceeds each column."""
    flips = steps_down(spins).sum(axis=1)
    result: Integers = flips[:, None] - flips
    return result


def applied(operators: Sequence[Local], vector: Array, source: Basis, target: Basis) -> Array:
    """The part in the `target` basis of each operator's image of a vector, in rows."""
    table = tabled(operators, target, source)
    dtype = np.result_type(table.values, vector)
    images = np.zeros((len(operators), len(target)), dtype)
    if len(table.values):
        table = table._replace(values=table.values.astype(dtype))
        _apply(table, target.codes, source.lookup, vector.astype(dtype, copy=False), images)
    return images


def sector_matrix(table: Table, basis: Basis, sector: Sector) -> scipy.sparse.csr_array:
    """The block of the operators' sum in a real symmetry sector, as in `Sector.matrix`."""
    codes = basis.codes[sector.representatives]
    starts = np.append(0, np.cumsum(_row_lengths(table, codes)))
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1], table.values.dtype)
    _fill(table, codes, basis.lookup, sector.column, sector.amplitude, columns, values)
    return scipy.sparse.csr_array((values, columns, starts), shape=(sector.size,) * 2)


@inlined
def _entries(table: Table, operator: int, code: int) -> tuple[np.uint64, np.uint64]:
    """The range of the entries in the row of an operator that a state picks."""
    row, digits = table.firsts[operator], table.digits
    for site in range(digits.shape[1]):
        shift, mask, stride = (
            digits[operator, site, 0],
            digits[operator, site, 1],
            digits[operator, site, 2],
        )
        row += (code >> shift & mask) * stride
    return np.uint64(table.starts[np.uint64(row)]), np.uint64(table.starts[np.uint64(row + 1)])


@kernel
def _apply(table: Table, codes: Integers, lookup: Lookup, vector: Array, images: Array) -> None:
    for operator in range(len(images)):
        for row, code in enumerate(codes):
            first, stop = _entries(table, operator, code)
            for entry in range(first, stop):
                place = np.uint64(place_of(code ^ table.changes[entry], lookup))
                images[operator, row] += table.values[entry] * vector[place]


@kernel
def _row_lengths(table: Table, codes: Integers) -> Integers:
    """The number of entries in each row: one for the diagonal, and one for each other element."""
    others = np.zeros(len(table.changes) + 1, np.int64)
    for entry in range(len(table.changes)):
        others[entry + 1] = others[entry] + (table.changes[entry] != 0)
    lengths = np.ones(len(codes), np.int64)
    for row, code in enumerate(codes):
        for operator in range(len(table.digits)):
            first, stop = _entries(table, operator, code)
            lengths[row] += others[stop] - others[first]
    return lengths


@kernel
def _fill(
    table: Table,
    codes: Integers,
    lookup: Lookup,
    column: Integers,
    amplitude: Array,
    columns: Integers,
    values: Array,
) -> None:
    """Write each row's entries, the diagonal first. `column` and `amplitude` are a sector's."""
    at = 0
    for row, code in enumerate(codes):
        diagonal, weight = at, 1 / amplitude[place_of(code, lookup)]
        columns[diagonal], values[diagonal] = row, 0
        at += 1
        for operator in range(len(table.digits)):
            first, stop = _entries(table, operator, code)
            for entry in range(first, stop):
                change = table.changes[entry]
                if change != 0:
                    place = np.uint64(place_of(code ^ change, lookup))
                    columns[at] = column[place]
                    values[at] = table.values[entry] * amplitude[place] * weight
                    at += 1
                else:
                    values[diagonal] += table.values[entry]
