"""Perturbation theory about the Z fields, diagram by diagram.

A diagram is a multiset of the other terms. Its part of any state is a multiple of one basis
state, so a power series in the couplings is a mapping from diagrams to numbers.
"""

import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

from nlce.errors import InputError
from nlce.models.pauli import Hamiltonian, Pauli

Diagram = tuple[int, ...]
Series = dict[Diagram, complex]
MAX_DIAGRAMS = 100_000


def sites_of(mask: int) -> list[int]:
    return [site for site in range(mask.bit_length()) if mask >> site & 1]


def qca_word(flips: int, real: bool) -> Pauli:
    """The QCA generator of a basis state: X on the flipped sites, and Y on the last if `real`."""
    sites = sites_of(flips)
    return Pauli("X" * (len(sites) - 1) + ("Y" if real else "X"), tuple(sites))


def _element(word: Pauli, source: int) -> complex:
    return -word.phase if ((source ^ word.flips) & word.signs).bit_count() % 2 else word.phase


@cache
def _splits(diagram: Diagram) -> list[tuple[Diagram, Diagram]]:
    counts = Counter(diagram)
    return [
        (
            tuple(t for t, n in zip(counts, taken, strict=True) for _ in range(n)),
            tuple(t for t, n in zip(counts, taken, strict=True) for _ in range(counts[t] - n)),
        )
        for taken in itertools.product(*(range(n + 1) for n in counts.values()))
    ]


class Perturbation:
    """`position` gives each generator's place in the circuit, on which the angles depend."""

    def __init__(self, hamiltonian: Hamiltonian, position: Callable[[Pauli], Any]) -> None:
        self.terms = [term for term in hamiltonian.terms if term[0].letters != "Z"]
        self._fields = {word.sites[0]: -c for word, c in hamiltonian.terms if word.letters == "Z"}
        self._position = position
        self.flips, self.amplitude = cache(self._flips), cache(self._amplitude)
        self.angle = cache(self._angle)

    def _flips(self, diagram: Diagram) -> int:
        return reduce(operator.xor, (self.terms[t][0].flips for t in diagram), 0)

    def support(self, diagram: Diagram) -> set[int]:
        return {site for term in diagram for site in self.terms[term][0].sites}

    def generator(self, diagram: Diagram) -> Pauli:
        imaginary = sum(self.terms[term][0].letters.count("Y") for term in diagram) % 2
        return qca_word(self.flips(diagram), not imaginary)

    def connected(self) -> Iterator[list[Diagram]]:
        """The connected diagrams of first order, then of second, and so on."""
        touching = defaultdict(list)
        for number, (word, _) in enumerate(self.terms):
            for site in word.sites:
                touching[site].append(number)
        diagrams: list[Diagram] = [(number,) for number in range(len(self.terms))]
        while True:
            yield diagrams
            grown: set[Diagram] = set()
            for old in diagrams:
                near = {term for site in self.support(old) for term in touching[site]}
                grown |= {tuple(sorted((*old, term))) for term in near}
                if len(grown) > MAX_DIAGRAMS:
                    raise InputError(
                        f"solver.order: order {len(old) + 1} has more than {MAX_DIAGRAMS:,} "
                        "diagrams on this cluster; lower the order or the number of generators"
                    )
            diagrams = sorted(grown)

    def _pushed(self, diagram: Diagram) -> complex:
        """The diagram's part of V·|ground state⟩."""
        result = 0j
        for term in set(diagram):
            at = diagram.index(term)
            rest, (word, coefficient) = diagram[:at] + diagram[at + 1 :], self.terms[term]
            result += coefficient * _element(word, self.flips(rest)) * self.amplitude(rest)
        return result

    def _amplitude(self, diagram: Diagram) -> complex:
        """The Dyson coefficient, couplings included, of a ground state with ⟨0|ψ⟩ = 1."""
        if not self.flips(diagram):
            return 0j if diagram else 1 + 0j
        shifts = sum(
            self._pushed(part) * self.amplitude(rest)
            for part, rest in _splits(diagram)
            if part and not self.flips(part)
        )
        gap = 2 * sum(self._fields[site] for site in sites_of(self.flips(diagram)))
        return (shifts - self._pushed(diagram)) / gap

    def _angle(self, diagram: Diagram) -> float:
        """The diagram's term in its generator's angle: the amplitude, less all back-action.

        It vanishes for a disconnected diagram, which makes the ansatz size-extensive.
        """
        parts = [part for part, _ in _splits(diagram)]
        angles: dict[Pauli, Series] = defaultdict(dict)
        for part in parts[:-1]:
            if self.flips(part) and abs(self.angle(part)) > 1e-13 * abs(self.amplitude(part)):
                angles[self.generator(part)][part] = self.angle(part)
        state: Series = {(): 1 + 0j}
        for word in sorted(angles, key=self._position):
            state = self._rotated(state, word, angles[word], set(parts))
        wanted = sum(
            state.get(part, 0) * self.amplitude(rest)
            for part, rest in _splits(diagram)
            if not self.flips(part)
        )
        missing = wanted - state.get(diagram, 0)
        return (missing / (1j * _element(self.generator(diagram), 0))).real

    def _rotated(self, state: Series, word: Pauli, angle: Series, kept: set[Diagram]) -> Series:
        result, term, power = defaultdict(complex, state), state, 0
        while term:
            power += 1
            following: Series = defaultdict(complex)
            for (old, value), (new, factor) in itertools.product(term.items(), angle.items()):
                if (both := tuple(sorted(old + new))) in kept:
                    following[both] += 1j * factor * _element(word, self.flips(old)) * value / power
            for both, value in following.items():
                result[both] += value
            term = following
        return result
