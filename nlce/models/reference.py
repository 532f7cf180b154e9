"""The state that an expansion starts from, and the simplest excitations on top of it.

A reference is a product state: each unit of the lattice, one spin or a group of them, is in its own
ground state, as if the couplings between units were off. Exciting one unit to one of its flavours
gives a bare particle. Every solver starts from these bare states and dresses them with the
couplings, and the reduction labels what it finds by them.

A site's *sublattice* is its number within the magnetic cell. Without magnetic order, that is its
number within the crystal's cell.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.bare_states import BareStates


class Flavour(NamedTuple):
    """One bare particle of the magnetic cell, which gives one band.

    It lives on the unit of these `sublattices`. `sz` is the spin that it adds along the conserved
    axis, and `spin` is its total spin. Each is None where it is not conserved.
    """

    sublattices: tuple[int, ...]
    sz: float | None = None
    spin: float | None = None


class Wording(NamedTuple):
    """What messages call a reference and its particles, and what they advise where it fails."""

    state: str
    phase: str
    particles: str
    bound_state: str
    remedy: str
    other_phase: str


class Reference(ABC):
    """A product state that repeats with the magnetic `cell`, which is None for the crystal's.

    With `mean_field`, a bond that a cluster's edge cuts leaves the field of the spin beyond it.

    `zeeman` is the coefficient of ΣZ that is left out of the clusters, because it commutes with the
    rest of H and only shifts each level by its Sz. One solution then serves every field. With
    `triplets`, the bare states hold only the member Sz = +1 of each triplet; see `all_flavours`.
    `least_other_cost` is what the cheapest level of a unit costs that is no flavour.
    """

    cell: MagneticCell | None = None
    is_ordered: bool = False
    mean_field: bool = False
    zeeman: float = 0.0
    triplets: bool = False
    least_other_cost: float = np.inf

    @property
    @abstractmethod
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The sites of each unit of the crystal's cell."""

    @property
    @abstractmethod
    def flavours(self) -> tuple[Flavour, ...]:
        """The bare particles of the magnetic cell, unit by unit."""

    @property
    @abstractmethod
    def level_spacings(self) -> tuple[float, ...]:
        """For each site of the crystal's cell, the typical cost of a bare particle on its unit."""

    @property
    @abstractmethod
    def moments(self) -> Reals:
        """(⟨X⟩, ⟨Y⟩, ⟨Z⟩) of each sublattice, in rows."""

    @property
    @abstractmethod
    def fluctuations(self) -> Reals:
        """The variances of X, Y and Z, as [site of the crystal's cell, letter]."""

    @abstractmethod
    def unit_state(self, unit: int) -> Array:
        """The state of a unit, by its number in the magnetic cell, in the basis of its spins."""

    @abstractmethod
    def flavour_states(self, unit: int) -> Array:
        """Its flavours likewise, in rows. Of each of the `triplets`, only that of Sz = +1."""

    @property
    @abstractmethod
    def wording(self) -> Wording: ...

    @property
    def is_gapped(self) -> bool:
        """Whether every unit's state is its one ground state, as an expansion needs."""
        return all(spacing > 0 for spacing in self.level_spacings)

    @property
    def order_parameter(self) -> Reals:
        """The part of `moments` that breaks a symmetry of H, as [sublattice, letter]."""
        return np.zeros_like(self.moments)

    @property
    def warnings(self) -> dict[str, str]:
        """What is known before any work to be wrong with this reference, by code."""
        return {}

    @abstractmethod
    def bare_states(
        self, cells: Sequence[Any], sublattices: Sequence[int], *, with_particles: bool = True
    ) -> BareStates:
        """The reference on sites with these cells and sublattices, and its states of one particle.

        Particles are listed unit by unit, in the order of the units' first sites.
        """

    @abstractmethod
    def moved_flavours(self, sublattices: Sequence[int]) -> tuple[Integers, Array] | None:
        """The flavour that each becomes, and its phase, if sublattice s is moved to sublattices[s].

        It is None unless that takes the reference to itself, and each flavour to one other.
        """

    def all_flavours(self, matrix: Array, amplitudes: Array | None) -> tuple[Array, Array | None]:
        """A cluster's H_eff and amplitudes, with the flavours added that a symmetry implies."""
        return matrix, amplitudes
