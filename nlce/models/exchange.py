"""The exchange form of a model, in spin operators and laboratory units.

    H = Σbonds Si·J·Sj + dm·(Si × Sj)  +  Σsites D·Sz² + E·(Sx² - Sy²) + μB·B·g·S

Each bond is counted once, and J > 0 is antiferromagnetic.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nlce.arrays import Reals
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
from nlce.parsing import Table, as_typed, number, refusal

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
    numerator, slash, denominator = str(value).partition("/")
    length = number(numerator) / (number(denominator) or np.nan) if slash else number(value)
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.J is None and self.dm is None:
            raise refusal("J", "a bond needs J or dm")
        return self

    @property
    def operator(self) -> str:
        return "dm" if self.J is None else "J"

    @property
    def strengths(self) -> dict[str, float | str]:
        return {
            name + axes: strength
            for name, given in (("J", self.J), ("dm_", self.dm))
            for axes, strength in components(given).items()
        }

    def matrix(self, couplings: Mapping[str, float]) -> Reals:
        """The matrix M of Si·M·Sj, whose antisymmetric part holds dm."""
        x, y, z = np.zeros(3) if self.dm is None else vector_of(self.dm, couplings)
        result: Reals = matrix_of(self.J or 0.0, couplings) + np.array(
            [[0, z, -y], [-z, 0, x], [y, -x, 0]]
        )
        return result


class AnisotropySettings(Table):
    """The single-ion anisotropy D·Sz² + E·(Sx² - Sy²)."""

    D: Strength = 0.0
    """A number or a name from `couplings`. D > 0 gives an easy plane, and D < 0 an easy axis."""
    E: Strength = 0.0
    """The rhombic part, likewise."""
    sites: tuple[Site, ...] | None = Field(None, min_length=1)
    """Limits it to these sites of the cell."""

    def acts_on(self, site: int) -> bool:
        return self.sites is None or site in self.sites

    def matrix(self, couplings: Mapping[str, float]) -> Reals:
        """The matrix A of S·A·S."""
        rhombic = value_of(self.E, couplings)
        return np.diag([rhombic, -rhombic, value_of(self.D, couplings)])
