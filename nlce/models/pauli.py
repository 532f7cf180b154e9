"""Pauli words and their real linear combinations. Site i is bit i of a basis state's index."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from nlce.arrays import Array, Integers, Reals


class Pauli(NamedTuple):
    """A Pauli word P: a product of one matrix X, Y or Z on each of some sites, which ascend.

    On basis states it flips the bits of `flips`, and gives a sign for each set bit of `signs`.
    Below, ^ is the exclusive or of bits, and popcount is the number of set bits.
    """

    letters: str
    sites: tuple[int, ...]

    @staticmethod
    def on(letters: str, sites: Iterable[int]) -> "Pauli":
        """The word with these letters on these sites, given in any order."""
        return _word(letters, tuple(sites))

    @classmethod
    def from_masks(cls, flips: int, signs: int) -> Self:
        """The word with X where there is only a flip, Z where only a sign, and Y where both."""
        sites = [
            site for site in range((flips | signs).bit_length()) if (flips | signs) >> site & 1
        ]
        letters = (" XZY"[(flips >> site & 1) + 2 * (signs >> site & 1)] for site in sites)
        return cls("".join(letters), tuple(sites))

    @property
    def flips(self) -> int:
        """Mask of the sites with X or Y."""
        return sum(
            1 << site
            for site, letter in zip(self.sites, self.letters, strict=True)
            if letter != "Z"
        )

    @property
    def signs(self) -> int:
        """Mask of the sites with Y or Z."""
        return sum(
            1 << site
            for site, letter in zip(self.sites, self.letters, strict=True)
            if letter != "X"
        )

    @property
    def phase(self) -> complex:
        """The factor (-i)^(number of Y) in ⟨x|P|x ^ flips⟩ = phase·(-1)^popcount(x & signs)."""
        return (1, -1j, -1, 1j)[self.letters.count("Y") % 4]

    @property
    def keeps_parity(self) -> bool:
        """Whether the word commutes with ΠZ."""
        return self.flips.bit_count() % 2 == 0

    def moved(self, permutation: Sequence[int]) -> "Pauli":
        """The word with site i taken to permutation[i]."""
        return Pauli.on(self.letters, (permutation[site] for site in self.sites))

    def commutes(self, other: "Pauli") -> bool:
        """Whether two words commute: their letters differ on an even number of shared sites."""
        return ((self.flips & other.signs) ^ (self.signs & other.flips)).bit_count() % 2 == 0

    def times(self, other: "Pauli") -> tuple["Pauli", complex]:
        """The product of two words: the word of their masks' exclusive or, and a phase."""
        word = Pauli.from_masks(self.flips ^ other.flips, self.signs ^ other.signs)
        reordering = (-1) ** (self.flips & other.signs).bit_count()
        return word, self.phase * other.phase / word.phase * reordering

    def elements(self, rows: Integers) -> Array:
        """The one non-zero matrix element ⟨x|P|x ^ flips⟩ of each row x in `rows`."""
        return self.phase * bit_signs(rows, self.signs)

    def apply(self, states: Array) -> Array:
        """Apply the word to state vectors, whose 2^N amplitudes run along the last axis."""
        rows = np.arange(states.shape[-1])
        result: Array = self.elements(rows) * states[..., rows ^ self.flips]
        return result


@lru_cache(maxsize=2**16)
def _word(letters: str, sites: tuple[int, ...]) -> Pauli:
    """Thousands of clusters have the same few words, which are thus made and kept only once."""
    pairs = sorted(zip(map(int, sites), letters, strict=True))
    return Pauli("".join(letter for _, letter in pairs), tuple(site for site, _ in pairs))


# The gate exp(i·angle·word).
Rotation = tuple[Pauli, float]


def rotated(states: Array, rotations: Iterable[Rotation]) -> Array:
    """State vectors after some rotations, by exp(iθP) = cos θ + i·sin θ·P. It suits a few gates."""
    for word, angle in rotations:
        states = np.cos(angle) * states + 1j * np.sin(angle) * word.apply(states)
    return states


@dataclass(frozen=True)
class Hamiltonian:
    """A sum of Pauli words with real coefficients, on `sites` numbered spins.

    The terms are sorted, distinct and non-zero, so equal operators compare equal.
    """

    sites: int
    terms: tuple[tuple[Pauli, float], ...]

    @classmethod
    def from_terms(cls, sites: int, terms: Iterable[tuple[Pauli, float]]) -> Self:
        """The sum of any terms: equal words are added up, and those that cancel are dropped."""
        summed: dict[Pauli, float] = {}
        for word, coefficient in terms:
            summed[word] = summed.get(word, 0.0) + coefficient
        return cls(sites, tuple(sorted(term for term in summed.items() if term[1] != 0)))

    @cached_property
    def bonds(self) -> list[tuple[int, ...]]:
        """The pairs of sites that some term couples."""
        return sorted({word.sites for word, _ in self.terms if len(word.sites) == 2})

    @cached_property
    def keeps_parity(self) -> bool:
        """Whether H commutes with the parity ΠZ, so that it flips spins only in pairs."""
        return all(word.keeps_parity for word, _ in self.terms)

    @cached_property
    def is_real(self) -> bool:
        """Whether the matrix of H is real, as it is if every word has an even number of Y."""
        return all(word.phase.imag == 0 for word, _ in self.terms)

    @cached_property
    def conserves_sz(self) -> bool:
        """Whether H commutes with ΣZ, so that the number of flipped spins is conserved.

        The terms that flip spins must then only move a flip: XX + YY, or XY - YX, on a bond.
        """
        terms = dict(self.terms)
        partners = {"XX": ("YY", 1), "YY": ("XX", 1), "XY": ("YX", -1), "YX": ("XY", -1)}
        for word, value in self.terms:
            if word.flips:
                letters, sign = partners.get(word.letters, ("", 0))
                partner = terms.get(Pauli(letters, word.sites), 0.0)
                if not math.isclose(value, sign * partner, rel_tol=1e-13):
                    return False
        return True

    @cached_property
    def is_isotropic(self) -> bool:
        """Whether it is a sum of XX + YY + ZZ, and so conserves the total spin."""
        terms = dict(self.terms)
        return all(
            word.letters in ("XX", "YY", "ZZ") and terms.get(Pauli(letters, word.sites)) == value
            for word, value in self.terms
            if word.sites
            for letters in ("XX", "YY", "ZZ")
        )

    def squared(self) -> "Hamiltonian":
        """The operator H² as a sum of words, with the identity as the empty word.

        Two words that anticommute cancel between their two orders.
        """
        products = []
        for (left, left_value), (right, right_value) in itertools.product(self.terms, repeat=2):
            if left.commutes(right):
                word, sign = left.times(right)
                products.append((word, sign.real * left_value * right_value))
        return Hamiltonian.from_terms(self.sites, products)

    @property
    def norm_bound(self) -> float:
        """The sum of all |coefficients|, which no eigenvalue exceeds in magnitude."""
        return sum(abs(coefficient) for _, coefficient in self.terms)

    @property
    def scale(self) -> float:
        """The largest coefficient: the unit in which thresholds on energies are set."""
        return max((abs(value) for word, value in self.terms if word.sites), default=1.0)

    def moved(self, permutation: Sequence[int]) -> "Hamiltonian":
        """The Hamiltonian with site i taken to permutation[i]."""
        moved = ((word.moved(permutation), coefficient) for word, coefficient in self.terms)
        return Hamiltonian.from_terms(self.sites, moved)


def bit_signs(states: Integers, mask: int) -> Reals:
    """The sign (-1)^popcount(state & mask) of each state: the product of Z over the mask."""
    result: Reals = 1.0 - 2.0 * (np.bitwise_count(states & mask) & 1)
    return result


def permuted_states(permutation: Sequence[int]) -> Integers:
    """Where each basis state goes when site i is taken to permutation[i]."""
    images = np.zeros(1, dtype=np.int32)
    for target in permutation:
        images = np.concatenate([images, images | (1 << target)])
    return images
