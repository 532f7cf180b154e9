"""The quantum combinatorial ansatz (QCA), cut down to a Hamiltonian's connected diagrams."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.reference import BareStates
from quantum.ansatz.diagrams import Perturbation
from quantum.circuit import Circuit, Gate
from quantum.settings import SolverSettings

_HIGHEST_ORDER = 8


def parent_position(word: Pauli) -> tuple[int, bool, int, int]:
    """Sorts generators as the QCA does."""
    return word.flips.bit_length(), bool(word.phase.imag), word.flips, word.signs


class Generator(NamedTuple):
    word: Pauli
    order: int
    estimate: float


@dataclass(frozen=True)
class Hierarchy:
    """Generators, the most important first. Angle i belongs to generator i."""

    sites: int
    generators: tuple[Generator, ...]
    parent_order: bool

    @property
    def estimates(self) -> Reals:
        """The leading order of each angle, kept small where perturbation theory has failed."""
        values = np.array([generator.estimate for generator in self.generators], dtype=float)
        result: Reals = (
            np.arctan(2 * values)
            / 2
            * (
                np.abs(values).max(initial=0) < 0.5
                or np.array([g.order == 1 for g in self.generators])
            )
        )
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
    """All generators up to `order` or, given a `count`, that many."""
    kind = settings.hierarchy
    highest = 1 if kind == "locQCA" else _HIGHEST_ORDER if count else order
    found: list[Generator] = []
    for level in itertools.islice(generators(hamiltonian, bare), highest):
        found += [g for g in level if kind != "2-locQCA" or len(g.word.sites) <= 2]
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
    """The generators that enter at first order, at second, and so on; large angles first."""
    perturbation = Perturbation(hamiltonian, parent_position)
    spectators: dict[Pauli, set[int]] = defaultdict(set)
    known: set[Pauli] = set()
    for order, diagrams in enumerate(perturbation.connected(), start=1):
        leading: dict[Pauli, float] = defaultdict(float)
        for diagram in filter(perturbation.flips, diagrams):
            word = perturbation.generator(diagram)
            spectators[word] |= perturbation.support(diagram)
            if word not in known:
                leading[word] += perturbation.angle(diagram)
        ranked = sorted(
            leading, key=lambda w: (-float(f"{abs(leading[w]):.9e}"), parent_position(w))
        )
        level = [Generator(word, order, leading[word]) for word in ranked]
        known |= leading.keys()
        for base in sorted(spectators, key=parent_position) if bare.particles else ():
            extra = [word for word in _decoupling(base, spectators[base]) if word not in known]
            level += [Generator(word, order, 0.0) for word in extra]
            known.update(extra)
        yield level


def _decoupling(base: Pauli, support: set[int]) -> Iterator[Pauli]:
    """Words that flip the same sites as `base`, but with a sign that depends on a particle's place.

    With them the flip can be undone separately on Φ0 and on each Φi that the diagrams touch.
    """
    letters = dict(zip(base.sites, base.letters, strict=True))
    for site in sorted(support - letters.keys()):
        yield Pauli.on(base.letters + "Z", (*base.sites, site))
    if len(letters) > 2:  # fewer flips only move or remove the particle
        *others, last = base.sites
        swap = {"X": "Y", "Y": "X"}
        for pair in [*((site, last) for site in others), others[:2]]:
            changed = (swap[a] if site in pair else a for site, a in letters.items())
            yield Pauli("".join(changed), base.sites)
