"""Operators on a few sites, applied to the states of a `Basis` or gathered into a sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import borrowed, inlined, kernel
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
    width = max(2, *(len(sites) for sites, _ in operators))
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
    images = np.empty((len(operators), len(target)), dtype)
    table = table._replace(values=table.values.astype(dtype))
    _apply(table, target.codes, source.lookup, vector.astype(dtype, copy=False), images)
    return images


class LocalSum:
    """A sum of Hermitian local operators on one basis."""

    def __init__(self, operators: Sequence[Local], basis: Basis) -> None:
        self._basis = basis
        self._diagonals = np.concatenate([matrix.diagonal().real for _, matrix in operators])
        off_diagonal = [(sites, matrix - np.diag(matrix.diagonal())) for sites, matrix in operators]
        self._table = tabled(off_diagonal, basis, basis)
        self.is_real = np.isrealobj(self._table.values)

    def matrix(self, sector: Sector) -> scipy.sparse.csr_array:
        """Its block in a real symmetry sector, as in `Sector.matrix`."""
        table, codes = self._table, self._basis.codes[sector.representatives]
        # Room is made for the longest rows. Pages that are never written take no memory.
        longest = np.maximum.reduceat(np.diff(table.starts), table.firsts[:-1])
        room = sector.size * (1 + int(longest.sum()))
        index: Any = np.int32 if room < 2**31 else np.int64
        values, columns = np.empty(room, table.values.dtype), np.empty(room, index)
        starts, maps = np.zeros(sector.size + 1, index), (sector.column, sector.amplitude)
        _fill(table, self._diagonals, codes, self._basis.lookup, maps, (values, columns, starts))
        entries = values[: starts[-1]], columns[: starts[-1]], starts
        return scipy.sparse.csr_array(entries, shape=(sector.size,) * 2)


@inlined
def _row_of(digits: Integers, operator: int, code: int) -> int:
    """The number of the operator's row that a state picks."""
    # Nearly all operators act on two sites, and a loop that short would cost more than its work.
    at, zero, one = np.uint64(operator), np.uint64(0), np.uint64(1)
    row = code >> (digits[at, zero, 0] & 63) & digits[at, zero, 1]
    row += (code >> (digits[at, one, 0] & 63) & digits[at, one, 1]) * digits[at, one, 2]
    for site in range(2, digits.shape[1]):
        row += (code >> digits[at, site, 0] & digits[at, site, 1]) * digits[at, site, 2]
    return int(row)


@kernel
def _apply(table: Table, codes: Integers, lookup: Lookup, vector: Array, images: Array) -> None:
    digits, high, low = borrowed(table.digits), borrowed(lookup.high), borrowed(lookup.low)
    _, firsts, starts, changes, values = table
    for operator in range(len(images)):
        for row in range(len(codes)):
            local, total = (
                np.uint64(firsts[operator] + _row_of(digits, operator, codes[row])),
                0 * vector[0],
            )
            for entry in range(np.uint64(starts[local]), np.uint64(starts[local + np.uint64(1)])):
                total += (
                    values[entry]
                    * vector[place_of(codes[row] ^ changes[entry], high, low, lookup.low_bits)]
                )
            images[operator, row] = total


@kernel
def _fill(
    table: Table,
    diagonals: Reals,
    codes: Integers,
    lookup: Lookup,
    sector: tuple[Integers, Reals],
    matrix: tuple[Array, Integers, Integers],
) -> None:
    """Write the matrix's values, columns and starts. `sector` holds its column and amplitude.

    The table has no diagonal elements, which are in `diagonals`, by the table's rows. Every local
    row is written out to the same length, and those entries that it lacks are then written over.
    That spares a branch which no processor could predict.
    """
    digits, high, low = borrowed(table.digits), borrowed(lookup.high), borrowed(lookup.low)
    _, firsts, starts, changes, elements = table
    (column, amplitude), (values, columns, row_starts) = sector, matrix
    longest = (starts[1:] - starts[:-1]).max()
    picked, at = np.empty(len(digits) * longest + longest, np.uint64), np.uint64(0)
    for row in range(len(codes)):
        code, diagonal, count = codes[row], 0.0, 0
        for operator in range(len(digits)):
            local = np.uint64(firsts[operator] + _row_of(digits, operator, code))
            diagonal += diagonals[local]
            picked[np.uint64(count)] = starts[local]
            for step in range(1, longest):
                picked[np.uint64(count + step)] = starts[local] + step
            count += starts[local + np.uint64(1)] - starts[local]
        weight = 1 / amplitude[place_of(code, high, low, lookup.low_bits)]
        columns[at], values[at] = row, diagonal
        for number in range(count):
            at += np.uint64(1)
            place = place_of(code ^ changes[picked[number]], high, low, lookup.low_bits)
            columns[at], values[at] = (
                column[place],
                elements[picked[number]] * amplitude[place] * weight,
            )
        at += np.uint64(1)
        row_starts[row + 1] = at
