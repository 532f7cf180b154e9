"""The reference whose units are any spins or groups of spins, perhaps in an ordered pattern."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.bare_states import BareStates
from nlce.models.reference import Flavour, Reference, Wording
from nlce.models.spins import moving_qubits, sigma
from nlce.models.units.mean_field import Groups
from nlce.models.units.states import UnitStates
from nlce.models.units.unit import Unit

# A vector operator takes a singlet to the triplet Sz = +1, 0, -1 by its components along these.
_SPHERICAL = np.array([[-1, -1j, 0], [0, 0, np.sqrt(2)], [1, -1j, 0]]) / np.sqrt(2)


@dataclass(frozen=True, kw_only=True)
class Units(Reference):
    """The `units` of the magnetic cell: for each crystal cell in it, one on each of `site_groups`.

    `energies` holds, for each unit, what its flavours cost in the mean field, without `zeeman`.
    `total_spins` holds their total spins if H conserves them. `order` holds the entries of
    `order_parameter`.
    """

    site_groups: Groups
    units: tuple[Unit, ...]
    energies: tuple[tuple[float, ...], ...]
    total_spins: tuple[tuple[float, ...], ...] | None
    triplets: bool
    is_ordered: bool
    cell: MagneticCell
    mean_field: bool
    zeeman: float
    order: tuple[float, ...]
    least_other_cost: float
    flaws: tuple[tuple[str, str], ...] = ()

    @property
    def groups(self) -> Groups:
        return self.site_groups

    @cached_property
    def sublattices(self) -> list[tuple[int, ...]]:
        """The sublattices of each unit."""
        size = sum(map(len, self.groups))
        return [
            tuple(size * cell + site for site in group)
            for cell in range(len(self.cell))
            for group in self.groups
        ]

    @cached_property
    def flavours(self) -> tuple[Flavour, ...]:
        found = []
        for number, (unit, sites) in enumerate(zip(self.units, self.sublattices, strict=True)):
            for flavour in range(unit.flavour_count):
                sz = None if unit.flips is None else float(unit.flips[0] - unit.flips[flavour + 1])
                spin = None if self.total_spins is None else self.total_spins[number][flavour]
                members = (1.0, 0.0, -1.0) if self.triplets else (sz,)
                found += [Flavour(sites, member, spin) for member in members]
        return tuple(found)

    def _by_sublattice(self, values: Sequence[Reals]) -> Reals:
        """One array for all sublattices, from one for the sites of each unit."""
        result: Reals = np.concatenate(values)[np.argsort(np.concatenate(self.sublattices))]
        return result

    def _by_site(self, values: Sequence[Reals]) -> Reals:
        """The same for the sites of the crystal's cell, as a mean over the magnetic cell."""
        result: Reals = np.mean(np.split(self._by_sublattice(values), len(self.cell)), axis=0)
        return result

    @cached_property
    def level_spacings(self) -> tuple[float, ...]:
        costs = [np.abs(energies).mean() or abs(2 * self.zeeman) for energies in self.energies]
        of_units = [
            np.full(len(unit.spins), cost) for unit, cost in zip(self.units, costs, strict=True)
        ]
        return tuple(self._by_site(of_units).tolist())

    @cached_property
    def moments(self) -> Reals:
        return self._by_sublattice([unit.moments for unit in self.units])

    @property
    def order_parameter(self) -> Reals:
        return np.reshape(self.order, (-1, 3))

    @cached_property
    def fluctuations(self) -> Reals:
        squares = [
            np.linalg.norm(sigma(unit.spins) @ unit.states[0], axis=-1) ** 2 for unit in self.units
        ]
        means = np.mean(np.split(self.moments**2, len(self.cell)), axis=0)
        result: Reals = self._by_site(squares) - means
        return result

    def unit_state(self, unit: int) -> Array:
        state: Array = self.units[unit].states[0]
        return state

    def flavour_states(self, unit: int) -> Array:
        return self.units[unit].states[1:]

    @property
    def is_gapped(self) -> bool:
        return True  # a degenerate unit is refused when the reference is made

    @property
    def wording(self) -> Wording:
        other = "Another phase may be reached with reference.groups or reference.ordered = true"
        if self.is_ordered:
            other = "Another phase may be reached with reference.cell or reference.groups"
        return Wording(
            state="the ordered reference" if self.is_ordered else "the reference",
            phase="the reference's phase",
            particles="single particles",
            bound_state="a bound state or a level that is no flavour",
            remedy="move the couplings or the field further into the reference's phase",
            other_phase=other,
        )

    @property
    def warnings(self) -> dict[str, str]:
        return dict(self.flaws)

    def bare_states(
        self, cells: Sequence[Any], sublattices: Sequence[int], *, with_particles: bool = True
    ) -> BareStates:
        sites = {place: site for site, place in enumerate(zip(cells, sublattices, strict=True))}
        led = {
            members[0]: (unit, members)
            for unit, members in zip(self.units, self.sublattices, strict=True)
        }
        units, members, spins = [], [], [0] * len(sites)
        for cell, sublattice in sites:
            if sublattice in led:
                unit, of_unit = led[sublattice]
                units.append(unit)
                members.append(tuple(sites[cell, other] for other in of_unit))
                for site, spin in zip(members[-1], unit.spins, strict=True):
                    spins[site] = spin
        particles = sum(unit.flavour_count for unit in units) if with_particles else 0
        return UnitStates(tuple(spins), particles, tuple(units), tuple(members))

    def moved_flavours(self, sublattices: Sequence[int]) -> tuple[Integers, Array] | None:
        size = sum(map(len, self.groups))
        cell = self.bare_states(
            [n // size for n in range(len(sublattices))], range(len(sublattices))
        )
        if tuple(cell.spins[target] for target in sublattices) != cell.spins:
            return None
        qubits = moving_qubits(sublattices, cell.spins)
        if (phases := cell.phases(qubits)) is None:
            return None
        numbers = np.array([cell.moved(state, qubits) - 1 for state in cell.excitations], int)
        members = 3 if self.triplets else 1  # those of a triplet move alike
        numbers = np.add.outer(members * numbers, range(members)).ravel()
        return numbers, (phases[1:] / phases[0]).repeat(members)

    def all_flavours(self, matrix: Array, amplitudes: Array | None) -> tuple[Array, Array | None]:
        """The three members of a triplet hop alike, and the Wigner-Eckart theorem gives the rest.

        It says that ⟨m|σ|singlet⟩ = r·conj(e[m]), with one r for all m and the spherical vectors e.
        """
        if not self.triplets:
            return matrix, amplitudes
        if amplitudes is not None:
            reduced = amplitudes @ _SPHERICAL[0]
            members = reduced[:, None, :, None] * _SPHERICAL.conj()[:, None]
            amplitudes = members.reshape(-1, *amplitudes.shape[1:])
        return np.kron(matrix, np.eye(3)), amplitudes
