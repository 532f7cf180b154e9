"""The basis states of spins of any length, all of them or those of one total Sz.

A state's *code* is a whole number that holds each spin's S - Sz in a few bits of its own. The total
of these steps down is called the state's *flips*.
"""

from collections.abc import Sequence
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers
from nlce.compiled import inlined
from nlce.models.spins import Spins, steps_down


class Lookup(NamedTuple):
    """The tables that give a code's place in the basis, as the sum of one entry from each.

    States are sorted by the code's high part, and then by its `low_bits`. With a fixed Sz, the high
    part decides how many flips the low part has, so the place within that run depends on it alone.
    """

    high: Integers
    low: Integers
    low_bits: int


@inlined
def place_of(code: int, high: Integers, low: Integers, low_bits: int) -> np.uint32:
    """A code's place, from the parts of a `Lookup`."""
    return np.uint32(high[np.uint64(code >> low_bits)] + low[np.uint64(code & (1 << low_bits) - 1)])


def basis_size(spins: Spins, flips: int | None) -> float:
    """The number of states with these flips, or of all, found without listing them."""
    counts = reduce(np.convolve, (np.ones(spin + 1) for spin in spins))
    return float(counts.sum() if flips is None else counts[flips])


class Basis:
    """The ascending `codes` of all states of these spins with this many `flips`, or with any."""

    def __init__(self, spins: Spins, flips: int | None) -> None:
        self.spins, self.flips = spins, flips
        self.shifts = np.cumsum([0, *(spin.bit_length() for spin in spins)])
        half = len(spins) // 2
        low_bits = int(self.shifts[half])
        (lows, low_flips), (highs, high_flips) = _codes(spins[:half]), _codes(spins[half:])
        if flips is None:
            low_flips, high_flips = 0 * low_flips, 0 * high_flips
        runs = {count: lows[low_flips == count] for count in np.unique(low_flips).tolist()}
        low = np.zeros(1 << low_bits, np.int32)
        for run in runs.values():
            low[run] = np.arange(len(run))
        completions = [runs.get((flips or 0) - count, lows[:0]) for count in high_flips.tolist()]
        lengths = np.array([len(run) for run in completions])
        high = np.zeros(highs[-1] + 1, np.int32)
        high[highs] = np.cumsum(lengths) - lengths
        self.lookup = Lookup(high, low, low_bits)
        self._highs = np.repeat(highs.astype(np.int32), lengths)
        self._lows = np.concatenate(completions).astype(np.int32)

    def __len__(self) -> int:
        return len(self._lows)

    @cached_property
    def codes(self) -> Integers:
        result: Integers = self._highs.astype(int) << self.lookup.low_bits | self._lows
        return result

    def places(self, codes: Integers) -> Integers:
        """The place of each of these codes, which must all be in the basis."""
        high, low, low_bits = self.lookup
        result: Integers = high[codes >> low_bits] + low[codes & (1 << low_bits) - 1]
        return result

    def local_codes(self, sites: Sequence[int]) -> Integers:
        """What each basis state of these few sites adds to a code."""
        spins = tuple(self.spins[site] for site in sites)
        result: Integers = steps_down(spins) @ (1 << self.shifts[list(sites)])
        return result

    def permuted(self, permutation: Sequence[int]) -> Integers:
        """The place to which each state goes when site i is taken to permutation[i]."""
        half, images = len(self.spins) // 2, np.zeros(len(self), int)
        for part, table, sites in (
            (self._lows, self.lookup.low, range(half)),
            (self._highs, self.lookup.high, range(half, len(self.spins))),
        ):
            moved = np.zeros(len(table), int)
            of_part = _codes(self.spins[sites.start : sites.stop])[0]
            moved[of_part] = self.local_codes([permutation[site] for site in sites]) if sites else 0
            images |= moved[part]
        return self.places(images)


@cache
def _codes(spins: Spins) -> tuple[Integers, Integers]:
    """The ascending codes of all states of these spins, and their flips."""
    if not spins:
        return np.zeros(1, int), np.zeros(1, int)
    shifts = np.cumsum([0, *(spin.bit_length() for spin in spins[:-1])])
    return steps_down(spins) @ (1 << shifts), steps_down(spins).sum(axis=1)
