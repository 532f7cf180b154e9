"""The quantum combinatorial ansatz (QCA), cut down to a Hamiltonian's connected diagrams.

The full QCA, the parent ansatz, has two rotations exp(iθ·P) for each basis state, and reaches any
state. Perturbation theory ranks their words P, the generators, and the circuit keeps only the first
ones (Herasymenko and O'Brien, 2021). The generators for the one-particle states are an addition to
that method.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.ansatz.diagrams import Perturbation
from quantum.circuit import Circuit, Gate
from quantum.settings import SolverSettings

_HIGHEST_ORDER = 8
# With a leading angle of this size, higher orders of the series no longer get smaller.
_LARGE_ANGLE = 0.5


def parent_position(word: Pauli) -> tuple[int, bool, int, int]:
    """The key that sorts generators as the parent ansatz does, by their last flipped site first."""
    return word.flips.bit_length(), bool(word.phase.imag), word.flips, word.signs


class Generator(NamedTuple):
    """A word of the circuit, the order at which it enters, and its angle at that order."""

    word: Pauli
    order: int
    estimate: float


@dataclass(frozen=True)
class Hierarchy:
    """A hierarchy lists generators, the most important first. Angle i belongs to generator i.

    With `parent_order` the gates act in the order of the parent ansatz, and otherwise as listed.
    """

    sites: int
    generators: tuple[Generator, ...]
    parent_order: bool

    @property
    def estimates(self) -> Reals:
        """First angles from the leading order θ of each, kept small where the series has failed.

        They are arctan(2θ)/2, which is exact for a two-level system and never exceeds π/4. If any θ
        is large, only the generators of first order are turned.
        """
        leading = np.array([generator.estimate for generator in self.generators], dtype=float)
        is_perturbative = np.abs(leading).max(initial=0) < _LARGE_ANGLE
        is_first_order = np.array([generator.order == 1 for generator in self.generators], bool)
        result: Reals = np.arctan(2 * leading) / 2 * (is_perturbative | is_first_order)
        return result

    def circuit(self, count: int | None = None) -> Circuit:
        """The circuit of the first `count` generators. Each loop over the list is one layer."""
        seen: Counter[Pauli] = Counter()
        gates = []
        for angle, (word, _, _) in enumerate(self.generators[:count]):
            gates.append(Gate(word, angle, seen[word]))
            seen[word] += 1
        if self.parent_order:
            gates.sort(key=lambda gate: (gate.layer, parent_position(gate.word)))
        return Circuit(self.sites, tuple(gates), (tuple(range(self.sites)),))


def hierarchy(
    hamiltonian: Hamiltonian,
    bare: BareStates,
    settings: SolverSettings,
    *,
    order: int,
    count: int | None,
) -> Hierarchy:
    """List all generators up to `order` or, given a `count`, that many.

    `settings.hierarchy` chooses among them. "pertQCA" takes them as perturbation theory ranks them,
    and "revQCA" reverses that list. "2-locQCA" keeps those on at most two sites, and "locQCA" those
    of first order. These two repeat their list to reach `count`, with the repeats at zero angle;
    for "locQCA", `order` is the number of loops over it.
    """
    kind = settings.hierarchy
    highest = 1 if kind == "locQCA" else _HIGHEST_ORDER if count else order
    found: list[Generator] = []
    for of_order in itertools.islice(generators(hamiltonian, bare), highest):
        found += [
            generator
            for generator in of_order
            if kind != "2-locQCA" or len(generator.word.sites) <= 2
        ]
        if count and len(found) >= count:
            break
    if kind in ("locQCA", "2-locQCA"):
        count = count or len(found) * (order if kind == "locQCA" else 1)
        repeats = itertools.cycle([generator._replace(estimate=0.0) for generator in found])
        found += itertools.islice(repeats, max(0, count - len(found)))
    found = found[:count]
    if kind == "revQCA":
        found.reverse()
    return Hierarchy(hamiltonian.sites, tuple(found), settings.gate_order == "parent")


def generators(hamiltonian: Hamiltonian, bare: BareStates) -> Iterator[list[Generator]]:
    """Yield the generators that enter at first order, then at second, and so on.

    A generator enters with the first connected diagram that calls for it. Within an order, large
    angles come first. If `bare` has particles, the words that decouple them follow.
    """
    perturbation = Perturbation(hamiltonian, parent_position)
    touched_sites: dict[Pauli, set[int]] = defaultdict(set)
    known: set[Pauli] = set()
    for order, diagrams in enumerate(perturbation.connected(), start=1):
        leading: dict[Pauli, float] = defaultdict(float)
        for diagram in filter(perturbation.flips, diagrams):
            word = perturbation.generator(diagram)
            touched_sites[word] |= perturbation.support(diagram)
            if word not in known:
                leading[word] += perturbation.angle(diagram)
        # Rounding makes angles tie that are equal but for floating-point error.
        ranked = sorted(
            leading, key=lambda word: (-float(f"{abs(leading[word]):.9e}"), parent_position(word))
        )
        of_order = [Generator(word, order, leading[word]) for word in ranked]
        known |= leading.keys()
        for base in sorted(touched_sites, key=parent_position) if bare.particles else ():
            extra = [word for word in _decoupling(base, touched_sites[base]) if word not in known]
            of_order += [Generator(word, order, 0.0) for word in extra]
            known.update(extra)
        yield of_order


def _decoupling(base: Pauli, support: set[int]) -> Iterator[Pauli]:
    """Yield words that flip the sites of `base`, with a sign that depends on a particle's place.

    With them the flip can be undone separately on |0…0⟩ and on each single flip within `support`. A
    particle beside the flipped sites is sensed by a further Z, and one among them by exchanging X
    and Y on a pair of sites.
    """
    letters = dict(zip(base.sites, base.letters, strict=True))
    for site in sorted(support - letters.keys()):
        yield Pauli.on(base.letters + "Z", (*base.sites, site))
    if len(letters) > 2:  # fewer flips only move or remove the particle
        *others, last = base.sites
        swap = {"X": "Y", "Y": "X"}
        for pair in [*((site, last) for site in others), others[:2]]:
            changed = (swap[letter] if site in pair else letter for site, letter in letters.items())
            yield Pauli("".join(changed), base.sites)
