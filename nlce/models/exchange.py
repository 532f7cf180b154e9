"""The exchange form of a model, in spin operators and laboratory units.

    H = Σbonds Si·J·Sj + dm·(Si × Sj)  +  Σsites D·Sz² + E·(Sx² - Sy²) + μB·B·g·S

Each bond is counted once, and J > 0 is antiferromagnetic.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nlce.arrays import Reals
from nlce.geometry.crystal import Crystal
from nlce.geometry.distances import direction
from nlce.geometry.lattice import Bond, Lattice
from nlce.models.places import Entry, Site
from nlce.models.strengths import (
    Strength,
    StrengthTensor,
    StrengthVector,
    components,
    matrix_of,
    value_of,
    vector_of,
)
from nlce.parsing import Table, as_typed, fraction, refusal

EnergyUnit = Literal["meV", "K", "GHz", "cm^-1"]
# The Bohr magneton in each unit per tesla, from CODATA 2022. It enters the keys of records, so it
# is written out, and cannot change with a library's version.
BOHR_MAGNETON = {
    "meV": 5.7883817982e-2,
    "K": 0.67171381472,
    "GHz": 13.9962449171,
    "cm^-1": 0.46686447719,
}
_LONGEST_SPIN = 2.5


def _length(value: Any) -> float:
    """One spin, which may be typed as a fraction such as "3/2"."""
    length = fraction(value)
    if not (0.5 <= length <= _LONGEST_SPIN and (2 * length).is_integer()):
        raise ValueError(
            f"a spin is a multiple of 1/2 from 0.5 to {_LONGEST_SPIN}, not {as_typed(value)}"
        )
    return length


def _lengths(value: Any) -> float | tuple[float, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_length, value)) if isinstance(value, list | tuple) else _length(value)


SpinLengths = Annotated[float | tuple[float, ...], BeforeValidator(_lengths)]


class ExchangeSettings(Entry):
    """One entry of `exchange`: Si·J·Sj + dm·(Si × Sj), where i is the bond's start."""

    list_key = "exchange"

    J: StrengthTensor | None = None
    """One value, [Jx, Jy, Jz], or a 3×3 matrix. Each is a number or a name from `couplings`. J > 0
    is antiferromagnetic."""
    dm: StrengthVector | None = None
    """The Dzyaloshinskii-Moriya vector. Its sign turns with the bond's direction, which `nlce plan`
    shows."""
    dipolar: Strength | None = None
    """In place of `J` and `dm`, with a `range`: D in D·[Si·Sj - 3·(Si·n)·(Sj·n)]/r³, where n is the
    bond's direction, and r its length over the shortest one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dipolar is not None and (self.J, self.dm, self.power) != (None, None, None):
            raise refusal("dipolar", "give it an entry of its own, without J, dm and power")
        if self.J is None and self.dm is None and self.dipolar is None:
            raise refusal("J", "a bond needs J or dm")
        return self

    @property
    def falloff(self) -> float | None:
        return self.power if self.dipolar is None else 3.0

    @property
    def operator(self) -> str:
        if self.dipolar is not None:
            return "dipolar"
        return "dm" if self.J is None else "J"

    @property
    def strengths(self) -> dict[str, float | str]:
        return {
            name + axes: strength
            for name, given in (("J", self.J), ("dm_", self.dm), ("dipolar", self.dipolar))
            for axes, strength in components(given).items()
        }

    def envelope(self, couplings: Mapping[str, float]) -> Reals:
        """A matrix that stands for the size of M in any direction."""
        if self.dipolar is not None:
            return 2 * value_of(self.dipolar, couplings) * np.eye(3)
        return self.matrix(couplings, np.zeros(3))

    def matrix(self, couplings: Mapping[str, float], along: Reals) -> Reals:
        """The matrix M of Si·M·Sj on a bond in this direction. Its antisymmetric part holds dm."""
        if self.dipolar is not None:
            # Rounded, the matrices of bonds that a symmetry relates are equal to the last bit.
            tensor: Reals = np.round(np.eye(3) - 3 * np.outer(along, along), 12)
            return value_of(self.dipolar, couplings) * tensor
        x, y, z = np.zeros(3) if self.dm is None else vector_of(self.dm, couplings)
        result: Reals = matrix_of(self.J or 0.0, couplings) + np.array(
            [[0, z, -y], [-z, 0, x], [y, -x, 0]]
        )
        return result

    def matrices(self, lattice: Lattice, couplings: Mapping[str, float]) -> dict[Bond, Reals]:
        """The `matrix` of each bond on which it acts. In a crystal, it is given for the first."""
        factors = self.factors(lattice)
        if isinstance(lattice, Crystal) and not self.falloff:
            orbit = lattice.bond_orbit(next(iter(factors)))
            return orbit.spread(self.matrix(couplings, np.zeros(3)))
        return {
            bond: factor * self.matrix(couplings, direction(lattice, bond))
            for bond, factor in factors.items()
        }


def on_sites(lattice: Lattice, leaders: Iterable[int], matrix: Reals) -> dict[int, Reals]:
    """A matrix on each of these sites and, in a crystal, its turned copies on their images."""
    if not isinstance(lattice, Crystal):
        return dict.fromkeys(leaders, matrix)
    orbits = map(lattice.site_orbit, leaders)
    return {site: turned for orbit in orbits for site, turned in orbit.spread(matrix).items()}


class AnisotropySettings(Table):
    """The single-ion anisotropy D·Sz² + E·(Sx² - Sy²)."""

    D: Strength = 0.0
    """A number or a name from `couplings`. D > 0 gives an easy plane, and D < 0 an easy axis."""
    E: Strength = 0.0
    """The rhombic part, likewise."""
    A: StrengthTensor | None = None
    """Adds S·A·S, with a diagonal or a 3×3 matrix, for axes other than x, y and z."""
    sites: tuple[Site, ...] | None = Field(None, min_length=1)
    """Limits it to these sites of the cell. In a crystal, each stands for all of its kind."""

    @property
    def strengths(self) -> list[float | str]:
        return [self.D, self.E, *components(self.A).values()]

    def leaders(self, lattice: Lattice) -> list[int]:
        """The sites for which it is given. In a crystal, the others of their kinds follow."""
        sites = self.sites or range(lattice.cell_sites)
        kinds = lattice.kinds if isinstance(lattice, Crystal) else range(lattice.cell_sites)
        return list({kinds[site]: site for site in reversed(sites)}.values())

    def matrices(self, lattice: Lattice, couplings: Mapping[str, float]) -> dict[int, Reals]:
        """The `matrix` of each site on which it acts."""
        return on_sites(lattice, self.leaders(lattice), self.matrix(couplings))

    def matrix(self, couplings: Mapping[str, float]) -> Reals:
        """The matrix A of S·A·S."""
        rhombic = value_of(self.E, couplings)
        other = matrix_of(self.A or 0.0, couplings)
        return np.diag([rhombic, -rhombic, value_of(self.D, couplings)]) + (other + other.T) / 2
