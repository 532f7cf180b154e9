"""The [reference] table of a campaign file."""

import itertools
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from nlce.geometry.lattice import Lattice
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.places import Offset, Site
from nlce.models.spins import Spins, dimension
from nlce.parsing import Integer, Number, Table, refusal

MOST_UNIT_STATES = 256
MOST_MAGNETIC_CELLS = 16


class ReferenceSettings(Table):
    """The [reference] table says which product state an expansion starts from."""

    groups: tuple[Annotated[tuple[Site, ...], Field(min_length=1)], ...] | None = None
    """The sites of the cell that form one unit each; others stand alone. Left out, the strongest
    bonds are dimers if they pair all sites."""
    mean_field: bool | None = None
    """Whether a bond that a cluster's edge cuts leaves the mean field of the spin beyond. Left out,
    it does with `ordered`, and with `exchange` in an expansion."""
    ordered: bool = False
    """Whether the mean field may break the symmetries of H."""
    cell: tuple[Offset, ...] | None = Field(None, max_length=3)
    """For `ordered`: the magnetic cell's vectors, in translations. Left out, it is searched for."""
    directions: tuple[tuple[Number, Number, Number], ...] | None = None
    """For `ordered`: where each spin of the magnetic cell points at first, in the order that `nlce
    plan` lists. Left out, the state of least energy is taken."""
    flavours: Integer | None = Field(None, ge=1, lt=MOST_UNIT_STATES)
    """How many of each unit's lowest excited states give bands. Left out, its lowest multiplet."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("cell", "directions"):
            if getattr(self, key) is not None and not self.ordered:
                raise refusal(key, "this describes an ordered state, so it needs ordered = true")
        if self.ordered and self.mean_field is False:
            raise refusal(
                "mean_field",
                "an ordered state needs the mean field, or its clusters tunnel between the domains",
            )
        for site, copies in itertools.groupby(sorted(itertools.chain(*self.groups or ()))):
            if len(list(copies)) > 1:
                raise refusal("groups", f"site {site} is listed twice; groups must not overlap")
        if not all(map(any, self.directions or ())):
            raise refusal("directions", "[0, 0, 0] points nowhere")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether it asks for nothing that the polarised reference lacks."""
        is_grouped = any(len(group) > 1 for group in self.groups or ())
        return not (is_grouped or self.mean_field or self.ordered)

    @property
    def magnetic_cell(self) -> MagneticCell | None:
        return None if self.cell is None else MagneticCell.spanned_by(self.cell)

    def check_fit(self, lattice: Lattice, spins: Spins) -> None:
        """Refuse groups, a cell or directions that do not fit this lattice."""
        for group in self.groups or ():
            if max(group) >= lattice.cell_sites:
                raise refusal(
                    "groups",
                    f"the cell has no site {max(group)}; its sites are numbered from 0 to "
                    f"{lattice.cell_sites - 1}. To group sites of different cells, give "
                    "model.lattice a cell that holds them both",
                )
            if (states := dimension(spins[site] for site in group)) > MOST_UNIT_STATES:
                raise refusal(
                    "groups",
                    f"the unit {list(group)} has {states:,} states, and the limit is "
                    f"{MOST_UNIT_STATES}",
                )
        cells, space = 1, lattice.dimension
        if self.cell is not None:
            if {len(self.cell), *map(len, self.cell)} != {space}:
                raise refusal(
                    "cell", f"this lattice needs {space} vectors of {space} whole numbers"
                )
            if not (cells := abs(round(np.linalg.det(self.cell)))):
                raise refusal("cell", "the vectors must be independent")
            if cells > MOST_MAGNETIC_CELLS:
                raise refusal(
                    "cell", f"it holds {cells} cells, and the limit is {MOST_MAGNETIC_CELLS}"
                )
        if self.directions is not None and len(self.directions) != cells * lattice.cell_sites:
            raise refusal(
                "directions",
                f"the magnetic cell has {cells * lattice.cell_sites} spins, and each needs one "
                f"direction; {len(self.directions)} are given"
                + "; give reference.cell for a larger cell"
                * (self.cell is None),
            )
