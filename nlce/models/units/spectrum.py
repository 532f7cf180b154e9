"""The levels of one unit, and the choice of its flavours among them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from nlce.arrays import Array, Reals
from nlce.errors import InputError
from nlce.linear_algebra import inner
from nlce.models.spins import Spins, real_if_possible, sigma, steps_down
from nlce.models.units.unit import Unit

# Levels are degenerate within this part of the unit's largest energy.
DEGENERATE = 1e-7
# A level is bright if neutrons would reach it with this part of the intensity of the brightest.
_BRIGHT = 0.1


class Level(NamedTuple):
    """One energy of a unit, with its states in rows, their S - Sz and their total spin.

    Degenerate states that differ in a conserved number are different levels.
    """

    energy: float
    states: Array
    flips: int
    spin: float


def levels_of(
    spins: Spins, matrix: Array, *, conserves_sz: bool, conserves_spin: bool
) -> list[Level]:
    """The levels of a unit's Hamiltonian, by falling Sz if it is conserved, then by energy."""
    flips = steps_down(spins).sum(axis=1) * conserves_sz
    total = sigma(spins).sum(axis=0) / 2
    squared = (total @ total).sum(axis=0)
    scale = np.abs(matrix).max() or 1.0
    levels = []
    for count in np.unique(flips):
        basis = np.eye(len(flips))[flips == count]
        # A little of S² parts the degenerate levels of different spin, and changes no other state.
        block = basis @ (matrix + conserves_spin * np.pi * 1e-5 * scale * squared) @ basis.T
        values, vectors = np.linalg.eigh(real_if_possible(block))
        edges = np.flatnonzero(np.diff(values) > DEGENERATE * scale) + 1
        for columns in np.split(vectors, edges, axis=1):
            states = standard_basis(columns.T @ basis)
            energy, square = (
                np.vdot(states[0], part @ states[0]).real for part in (matrix, squared)
            )
            levels.append(Level(energy, states, int(count), round(np.sqrt(1 + 4 * square) - 1) / 2))
    return levels


def standard_basis(states: Array) -> Array:
    """Orthonormal rows with the same span, which depend on that span alone, phases included.

    An eigensolver is free to choose phases and to mix degenerate states, but equal units must get
    equal states. Each row is the projection of the first basis state that has a fair part in what
    is left of the span.
    """
    projector, rows = states.T @ states.conj(), []
    while (weights := projector.diagonal().real).sum() > 0.5:
        first = np.argmax(weights > 0.49 * weights.max())
        rows.append(projector[:, first] / np.sqrt(weights[first]))
        projector = projector - np.outer(rows[-1], rows[-1].conj())
    return np.array(rows).reshape(-1, states.shape[1])


def parted(levels: list[Level], state: Array) -> tuple[Level, list[Level]]:
    """The eigenstate that is nearest to `state`, as a level of its own, and all other levels."""
    amplitudes = [level.states.conj() @ state for level in levels]
    nearest = int(np.argmax([np.linalg.norm(part) for part in amplitudes]))
    level, part = levels[nearest], amplitudes[nearest] / np.linalg.norm(amplitudes[nearest])
    turned = np.linalg.qr(part[:, None], mode="complete")[0].T @ level.states
    ground, rest = (level._replace(states=standard_basis(rows)) for rows in np.split(turned, [1]))
    others = [*levels[:nearest], rest, *levels[nearest + 1 :]]
    return ground, [other for other in others if len(other.states)]


@dataclass(frozen=True)
class Spectrum:
    """The `ground` state of a unit of these spins, and some of its `excited` levels."""

    spins: Spins
    ground: Level
    excited: list[Level]

    def costs(self, zeeman: float = 0.0) -> Reals:
        """Each excited level's energy above the ground state, with zeeman·ΣZ added to H."""
        # Each step down in Sz lowers ΣZ by two.
        energies = [
            level.energy - 2 * zeeman * level.flips for level in (self.ground, *self.excited)
        ]
        result: Reals = np.array(energies[1:]) - energies[0]
        return result

    def by_state(self, of_levels: Iterable[float]) -> tuple[float, ...]:
        """Values of the excited levels, repeated for each of their states."""
        pairs = zip(of_levels, self.excited, strict=True)
        return tuple(float(value) for value, level in pairs for _ in level.states)

    @property
    def total_spins(self) -> tuple[float, ...]:
        return self.by_state(level.spin for level in self.excited)

    def least_cost_beside(self, kept: Self, zeeman: float) -> float:
        """The least cost of a level that `kept` lacks, which is infinite if it has them all."""
        is_left = [all(level is not other for other in kept.excited) for level in self.excited]
        return float(self.costs(zeeman)[is_left].min(initial=np.inf))

    def _keeping(self, chosen: Iterable[bool]) -> Self:
        pairs = zip(self.excited, chosen, strict=True)
        return replace(self, excited=[level for level, is_kept in pairs if is_kept])

    def lowest(self, count: int, zeeman: float) -> Self:
        """The spectrum with its `count` lowest excited states in this field, or all that it has."""
        costs = self.costs(zeeman)
        of_states = np.sort(self.by_state(costs))
        top = of_states[:count][-1] + DEGENERATE * np.abs(costs).max()
        if (whole := int((of_states <= top).sum())) > count:
            raise InputError(
                f"reference.flavours: {count} would cut a degenerate level of a unit in two; "
                f"take {whole}"
            )
        return self._keeping(costs <= top)

    def lowest_multiplet(self, isotropic_part: Array) -> Self:
        """The spectrum with only its lowest multiplet, whole also where a field splits it.

        Where the `isotropic_part` of the unit's Hamiltonian makes the ground state a singlet, that
        is the levels which grow out of its lowest bright triplet. Otherwise it is all bright
        levels: Sz = ±1 above Sz = 0, or the one step down from a polarised spin.
        """
        singlet, *higher = levels_of(
            self.spins, isotropic_part, conserves_sz=False, conserves_spin=True
        )
        if len(singlet.states) > 1 or _share(self.ground, singlet.states) <= 0.5:
            return self._bright()
        triplet = Spectrum(self.spins, singlet, higher)._bright().excited[0].states
        shares = np.array([_share(level, triplet) for level in self.excited])
        return self._keeping(shares > np.sort(self.by_state(shares))[-len(triplet)] - 1e-6)

    def _bright(self) -> Self:
        """The levels with a fair intensity Σ |⟨state|σ|ground⟩|², summed over sites and letters."""
        probed = (sigma(self.spins) @ self.ground.states[0]).reshape(3 * len(self.spins), -1)
        intensities = np.array([_share(level, probed) for level in self.excited])
        return self._keeping(intensities > _BRIGHT * (1 + 1e-6) * intensities.max())

    @property
    def has_whole_triplets(self) -> bool:
        """Whether the excited levels are triplets, each with its three members."""
        costs = self.costs()
        partners = np.abs(costs[:, None] - costs) <= DEGENERATE * np.abs(costs).max()
        return set(self.total_spins) == {1} and bool((partners.sum(axis=1) == 3).all())

    def raised_only(self) -> Self:
        """The spectrum with only the levels that raise Sz by one."""
        return self._keeping(level.flips == self.ground.flips - 1 for level in self.excited)

    def unit(self, *, conserves_sz: bool) -> Unit:
        """The unit whose flavours are the excited states."""
        levels = self.ground, *self.excited
        states = np.concatenate([level.states for level in levels])
        amplitudes = np.where(np.abs(states) > 1e-12, states, 0).tolist()
        flips = tuple(level.flips for level in levels for _ in level.states)
        return Unit(self.spins, tuple(map(tuple, amplitudes)), flips if conserves_sz else None)


def _share(level: Level, vectors: Array) -> float:
    """Σ |⟨vector|state⟩|² over the vectors in rows, as a mean over the level's states."""
    return float(np.linalg.norm(inner(vectors, level.states)) ** 2 / len(level.states))
