"""A circuit's gates, rewritten as real rotations of a packed state.

A packed state is a real vector v. Its index x has the bits of a basis state, and one more,
`IMAGINARY`, that tells an imaginary part from a real one. On it, every Pauli gate exp(iθP) is
exp(θA) with a real antisymmetric generator

    (A·v)[x] = (-1)^popcount(x & signs) · v[x ^ flips],

so one loop serves all Pauli words. Two further bits of x stand outside the array and are never
flipped: `ODD` is set for an odd state of a halved frame, and `MINUS` is always set, so that a mask
which contains it carries a minus sign.
"""

from collections.abc import Iterator
from typing import NamedTuple

from nlce.compiled import LANES
from nlce.models.pauli import Pauli
from quantum.circuit import Circuit, Gate
from quantum.simulators.frame import Frame

IMAGINARY, ODD, MINUS = LANES, 1 << 60, 1 << 61


class Generator(NamedTuple):
    """The generator A of one gate, or of adjacent gates that share an angle.

    It turns by `rate` times the turn of gate number `gate`, and acts only on those x for which
    popcount(x & condition) is even. `words` holds the flips and signs of its gates' Pauli words.

    An `exchange` is the exception to the form above. It stands for XX + YY + ZZ = 1 - 4Π, where Π
    projects a bond on its singlet; `flips` and `condition` pick out the pairs |01⟩, |10⟩.
    """

    gate: int
    words: tuple[tuple[int, int], ...]
    flips: int
    signs: int
    condition: int = 0
    rate: float = 1.0
    exchange: bool = False

    @property
    def is_diagonal(self) -> bool:
        """Whether it is one gate that only turns phases, alike for odd and for even states."""
        return self.flips == IMAGINARY and len(self.words) == 1 and not self.signs & ODD

    def commutes(self, other: "Generator") -> bool:
        return not any(
            ((flips & other_signs) ^ (signs & other_flips)).bit_count() % 2
            for flips, signs in self.words
            for other_flips, other_signs in other.words
        )


def generators(circuit: Circuit, frame: Frame) -> Iterator[Generator]:
    """The circuit's generators, in the order in which they act."""
    gates, number = circuit.gates, 0
    of_word = {word: _of_word(word, frame) for word in {gate.word for gate in gates}}
    while number < len(gates):
        ahead = gates[number : number + 3]
        parts = [of_word[gate.word] for gate in ahead]
        generator = parts[0]
        if not frame.x_basis and _is_exchange(ahead):
            generator = _exchange(*parts)
        elif _is_hop(ahead, parts):
            generator = _hop(parts[0], parts[1], opposed=ahead[0].scale != ahead[1].scale)
        yield generator._replace(gate=number)
        number += len(generator.words)


def basis_mask(mask: int) -> int:
    """A mask on the index of a packed state, as one on basis states."""
    mask &= ODD - 1
    return mask % LANES + mask // (2 * LANES) * LANES


def _packed_mask(mask: int) -> int:
    return mask % LANES + mask // LANES * 2 * LANES


def _of_word(word: Pauli, frame: Frame) -> Generator:
    masks = frame.masks(word)
    flips, signs = _packed_mask(masks.flips), _packed_mask(masks.signs) | ODD * masks.odd
    factor = 1j * masks.phase
    if factor.imag:
        # Multiplying by i swaps the two parts, and gives the new real part a minus sign.
        flips, signs = flips | IMAGINARY, signs | IMAGINARY | MINUS * (factor.imag > 0)
    else:
        signs |= MINUS * (factor.real < 0)
    return Generator(0, ((word.flips, word.signs),), flips, signs)


def _is_exchange(gates: tuple[Gate, ...]) -> bool:
    """Whether the gates are XX, YY and ZZ on one bond, by one angle."""
    letters = [gate.word.letters for gate in gates]
    places = {(gate.word.sites, gate.angle, gate.scale) for gate in gates}
    return letters == ["XX", "YY", "ZZ"] and len(places) == 1


def _exchange(xx: Generator, yy: Generator, zz: Generator) -> Generator:
    words = xx.words + yy.words + zz.words
    # XX and YY have equal signs just where the two spins differ.
    return Generator(0, words, xx.flips ^ IMAGINARY, 0, xx.signs ^ yy.signs, -4.0, exchange=True)


def _is_hop(gates: tuple[Gate, ...], parts: list[Generator]) -> bool:
    """Whether the first two gates pair the same entries by one angle, as XX + YY or XY - YX do."""
    return (
        len(gates) > 1
        and parts[0].flips == parts[1].flips != IMAGINARY
        and gates[0].angle == gates[1].angle
        and abs(gates[0].scale) == abs(gates[1].scale)
    )


def _hop(first: Generator, second: Generator, *, opposed: bool) -> Generator:
    """The sum of the two: twice the first where their signs agree, and zero elsewhere."""
    condition = first.signs ^ second.signs ^ MINUS * opposed
    return first._replace(words=first.words + second.words, condition=condition, rate=2.0)
