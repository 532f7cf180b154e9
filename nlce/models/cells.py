"""A lattice of the user's own, as a campaign file gives its unit cell."""

import itertools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from nlce.geometry.lattice import AXIS_PATHS, Bond, Lattice
from nlce.models.places import Offset, Site, check_bond
from nlce.parsing import Number, Table, refusal

MOST_SITES = 24
Vector = Annotated[
    tuple[Annotated[Number, Field(ge=-1e12, le=1e12)], ...], Field(min_length=1, max_length=3)
]


class BondSettings(Table):
    """One bond of a custom cell, as the file gives it."""

    sites: tuple[Site, Site] = (0, 0)
    """The bond's start and end, numbered within the cell from 0."""
    offset: Offset
    """How many translations the end's cell lies from the start's."""


class CellSettings(Table):
    """A custom lattice, given by its unit cell in place of a name."""

    translations: tuple[Vector, ...] = Field(min_length=1, max_length=3)
    """The primitive translations, as Cartesian vectors."""
    sites: tuple[Vector, ...] = Field(min_length=1, max_length=MOST_SITES)
    """The Cartesian position of each site in the cell."""
    bonds: tuple[BondSettings, ...] | None = None
    """The nearest-neighbour bonds; `[]` means none. Left out, they are found by distance, to
    within 1%."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse a cell that makes no lattice, sites that coincide, and bonds given twice."""
        if len({len(vector) for vector in self.translations + self.sites}) > 1:
            raise refusal("sites", "all translations and sites need the same number of components")
        if np.linalg.matrix_rank(self.translations, rtol=1e-2) < len(self.translations):
            raise refusal("translations", "the vectors must be independent, and of like length")
        lattice = self.build()
        if np.abs(lattice.fractional_basis).max() > 8:
            raise refusal("sites", "a site lies more than 8 translations from the origin")
        translations, unit = np.array(self.translations), math.hypot(*self.translations[0])
        numbered = enumerate(np.array(self.sites))
        for (first, one), (second, other) in itertools.combinations(numbered, 2):
            cells = np.rint((one - other) @ np.linalg.pinv(translations))
            if math.dist(one - other, cells @ translations) < 2e-3 * unit:
                raise refusal(
                    "sites",
                    f"sites {first} and {second} lie at the same position, up to a translation",
                )
        seen = set()
        for bond in lattice.bonds or ():
            check_bond("bonds", lattice, bond)
            if bond in seen:
                raise refusal("bonds", f"the bond {bond} is given twice")
            if bond.reverse in seen:
                raise refusal(
                    "bonds",
                    f"the bond {bond.reverse} is given twice, because {bond} is the same bond "
                    "reversed; give each bond from one end only",
                )
            seen.add(bond)
        return self

    def build(self) -> Lattice:
        """The lattice of this cell, with the zone's path of a square or cubic lattice."""
        bonds = None
        if self.bonds is not None:
            bonds = tuple(Bond(*bond.sites, bond.offset) for bond in self.bonds)
        path = AXIS_PATHS[len(self.translations)]
        return Lattice("custom", self.translations, self.sites, path, bonds)
