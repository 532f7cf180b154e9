"""Perturbation theory about the Z fields, diagram by diagram, for the angles of `qca`.

Write H = H0 + V with H0 = -Σ h_i·Z_i. A diagram lists the terms of V that have acted on |0…0⟩, with
repeats and in no particular order; its length is its order. Each term flips fixed sites, so a
diagram's part of any state is a multiple of one basis state. A power series in the couplings is
therefore a mapping from diagrams to numbers.

The method is that of Herasymenko and O'Brien (2021), for their quantum combinatorial ansatz (QCA).
"""

import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

from nlce.errors import InputError
from nlce.models.pauli import Hamiltonian, Pauli

# The ascending numbers of the terms of V. The empty diagram is |0…0⟩ itself.
Diagram = tuple[int, ...]
Series = dict[Diagram, complex]
MAX_DIAGRAMS = 100_000
# An angle below this part of its diagram's amplitude is the rounding error of an exact zero.
_ROUNDING = 1e-13


def sites_of(mask: int) -> list[int]:
    return [site for site in range(mask.bit_length()) if mask >> site & 1]


def qca_word(flips: int, real: bool) -> Pauli:
    """The generator that turns |0…0⟩ towards the basis state with the bit mask `flips`.

    It has X on the flipped sites. With `real` the last is Y instead, so that exp(iθ·word) makes a
    real amplitude and not an imaginary one.
    """
    sites = sites_of(flips)
    return Pauli("X" * (len(sites) - 1) + ("Y" if real else "X"), tuple(sites))


def _element(word: Pauli, source: int) -> complex:
    """The only non-zero element of a word on a basis state: ⟨source ^ flips|word|source⟩."""
    return -word.phase if ((source ^ word.flips) & word.signs).bit_count() % 2 else word.phase


@cache
def _splits(diagram: Diagram) -> list[tuple[Diagram, Diagram]]:
    """Every way to divide a diagram into (part, rest). The last part is the whole diagram."""
    counts = Counter(diagram)
    splits = []
    for taken in itertools.product(*(range(count + 1) for count in counts.values())):
        part = Counter(dict(zip(counts, taken, strict=True)))
        splits.append((tuple(part.elements()), tuple((counts - part).elements())))
    return splits


class Perturbation:
    """The series of a Hamiltonian's ground state, and of the QCA angles that make that state.

    `terms` are those of V. `flips`, `amplitude` and `angle` take a diagram; they recurse into its
    parts, and so are cached. `position` sorts the generators as the circuit applies them, on which
    the angles depend from second order on.
    """

    def __init__(self, hamiltonian: Hamiltonian, position: Callable[[Pauli], Any]) -> None:
        self.terms = [term for term in hamiltonian.terms if term[0].letters != "Z"]
        self._fields = {word.sites[0]: -c for word, c in hamiltonian.terms if word.letters == "Z"}
        self._position = position
        self.flips, self.amplitude = cache(self._flips), cache(self._amplitude)
        self.angle = cache(self._angle)

    def _flips(self, diagram: Diagram) -> int:
        """The diagram's basis state, as a bit mask of the sites that end up flipped."""
        return reduce(operator.xor, (self.terms[t][0].flips for t in diagram), 0)

    def support(self, diagram: Diagram) -> set[int]:
        """All sites on which the diagram's terms act, whether they end up flipped or not."""
        return {site for term in diagram for site in self.terms[term][0].sites}

    def generator(self, diagram: Diagram) -> Pauli:
        """The word whose rotation makes the diagram's amplitude. Each Y in it gives a factor i."""
        imaginary = sum(self.terms[term][0].letters.count("Y") for term in diagram) % 2
        return qca_word(self.flips(diagram), not imaginary)

    def connected(self) -> Iterator[list[Diagram]]:
        """Yield the connected diagrams of first order, then those of second, and so on.

        Each order grows from the last by one term that shares a site with the diagram.
        """
        touching = defaultdict(list)
        for number, (word, _) in enumerate(self.terms):
            for site in word.sites:
                touching[site].append(number)
        diagrams: list[Diagram] = [(number,) for number in range(len(self.terms))]
        while True:
            yield diagrams
            grown: set[Diagram] = set()
            for diagram in diagrams:
                near = {term for site in self.support(diagram) for term in touching[site]}
                grown |= {tuple(sorted((*diagram, term))) for term in near}
                if len(grown) > MAX_DIAGRAMS:
                    raise InputError(
                        f"solver.order: order {len(diagram) + 1} has more than {MAX_DIAGRAMS:,} "
                        "diagrams on this cluster; lower the order or the number of generators"
                    )
            diagrams = sorted(grown)

    def _pushed(self, diagram: Diagram) -> complex:
        """The diagram's part of V|ψ⟩, for the ground state ψ: each of its terms may act last."""
        result = 0j
        for term in set(diagram):
            at = diagram.index(term)
            rest, (word, coefficient) = diagram[:at] + diagram[at + 1 :], self.terms[term]
            result += coefficient * _element(word, self.flips(rest)) * self.amplitude(rest)
        return result

    def _amplitude(self, diagram: Diagram) -> complex:
        """The diagram's Dyson coefficient, couplings included, in the ground state ψ.

        With ⟨0|ψ⟩ = 1, the Schrödinger equation on a basis state s ≠ 0 reads

            ⟨s|ψ⟩ = (ΔE·⟨s|ψ⟩ - ⟨s|V|ψ⟩) / gap,   ΔE = ⟨0|V|ψ⟩,

        where gap = 2·Σ h_i over the flipped sites. The right side needs only smaller diagrams: in
        its first term, a part that flips nothing goes into ΔE and the rest into ψ.
        """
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
        """The diagram's term in the series of its generator's angle.

        The rotations of smaller diagrams already make some of this diagram's amplitude, their
        back-action. The angle supplies what is still missing from ⟨s|U|0⟩ = ⟨0|U|0⟩·⟨s|ψ⟩.

        For a disconnected diagram nothing is missing, which makes the ansatz size-extensive.
        """
        parts = [part for part, _ in _splits(diagram)]
        angles: dict[Pauli, Series] = defaultdict(dict)
        for part in parts[:-1]:
            if self.flips(part) and abs(self.angle(part)) > _ROUNDING * abs(self.amplitude(part)):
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
        """Apply exp(i·angle·word) to a state by its Taylor series, up to the `kept` diagrams."""
        result, term, power = defaultdict(complex, state), state, 0
        while term:
            power += 1
            next_term: Series = defaultdict(complex)
            for (old, value), (new, factor) in itertools.product(term.items(), angle.items()):
                if (both := tuple(sorted(old + new))) in kept:
                    next_term[both] += 1j * factor * _element(word, self.flips(old)) * value / power
            for both, value in next_term.items():
                result[both] += value
            term = next_term
        return result
