"""A crystal as a campaign file gives it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nlce.arrays import Reals
from nlce.geometry.crystal import Crystal, cell_vectors, crystal_of
from nlce.geometry.space_groups import (
    SpaceGroup,
    found_group,
    given_group,
)
from nlce.models.cells import MOST_SITES
from nlce.parsing import Names, Number, Table, Vector3, as_typed, refusal, suggestion

# The elements whose ions usually carry a moment.
_MAGNETIC = re.compile(
    "Ti|V|Cr|Mn|Fe|Co|Ni|Cu|Mo|Ru|Rh|Re|Os|Ir|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|U"
)


def _group(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str | list | tuple):
        raise ValueError(f'expected a number, or a symbol such as "R-3m", not {as_typed(value)}')
    return tuple(map(str, value)) if isinstance(value, list | tuple) else str(value)


def element_of(label: str) -> str:
    """The element with which a label begins, as Cu in "Cu1" or "CU2+"."""
    return "".join(re.findall("^[A-Za-z]{1,2}", label.strip())).capitalize()


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise refusal(key, str(error)) from None


class CrystalSettings(Table):
    """A crystal as a lattice: a CIF file, or a cell with its space group and positions."""

    cif: str | None = None
    """A CIF file, beside the campaign file. It gives the other keys; any that you give too win."""
    constants: tuple[Number, ...] = Field(min_length=6, max_length=6)
    """The lengths a, b and c in ångströms, and the angles α, β and γ in degrees."""
    space_group: Annotated[str | tuple[str, ...], BeforeValidator(_group)] | None = None
    """A number, a symbol such as "R-3m", or a list of operations such as "-x, y+1/2, -z". Left out,
    it is found from the positions, which must then be all of the cell's."""
    positions: tuple[Vector3, ...] = Field(min_length=1, max_length=2000)
    """The atoms' fractional positions, such as [0, "1/3", 0.407]. One of each kind is enough."""
    labels: Names | None = None
    """Each position's name, which begins with its element."""
    magnetic: Names | None = Field(None, min_length=1)
    """The labels or elements that carry the spins. Left out, the one element that usually does, or
    all positions if they have no labels."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        lengths, angles = self.constants[:3], self.constants[3:]
        if not (min(lengths) > 1 and max(lengths) < 500 and 5 < min(angles) <= max(angles) < 175):
            raise refusal(
                "constants", "expected three lengths in ångströms, and three angles in degrees"
            )
        if self.labels is not None and len(self.labels) != len(self.positions):
            raise refusal("labels", f"give one for each of the {len(self.positions)} positions")
        if self.magnetic and self.labels is None:
            raise refusal("magnetic", "it chooses among labels, and the positions have none")
        self.build()
        return self

    @property
    def are_magnetic(self) -> list[bool]:
        """Whether each position carries a spin."""
        if self.labels is None:
            return [True] * len(self.positions)
        elements = list(map(element_of, self.labels))
        wanted = self.magnetic or sorted(set(filter(_MAGNETIC.fullmatch, elements)))
        if not self.magnetic and len(wanted) != 1 and len(set(elements)) > 1:
            choices = ", ".join(wanted or dict.fromkeys(elements))
            raise refusal("magnetic", f"say which of {choices} carry the spins")
        names = [{a.lower(), b.lower()} for a, b in zip(self.labels, elements, strict=True)]
        for name in wanted:
            if not any(name.lower() in each for each in names):
                hint = suggestion(name, dict.fromkeys([*elements, *self.labels]))
                raise refusal("magnetic", f"no atom is {name!r}; {hint}")
        return [not wanted or bool(each & {name.lower() for name in wanted}) for each in names]

    def build(self) -> Crystal:
        return _built(self)

    def _space_group(self, cell: Reals) -> SpaceGroup:
        if self.space_group is not None:
            return given_group(self.space_group, self.constants)
        elements = list(map(element_of, self.labels or [""] * len(self.positions)))
        return found_group(cell, np.array(self.positions), elements)


@lru_cache(maxsize=16)
def _built(settings: CrystalSettings) -> Crystal:
    chosen = np.flatnonzero(settings.are_magnetic)
    labels = [settings.labels[n] if settings.labels else f"atom {n + 1}" for n in chosen]
    with _blaming("constants"):
        cell = cell_vectors(settings.constants)
    with _blaming("space_group"):
        group = settings._space_group(cell)
    with _blaming("constants"):
        cell = cell_vectors(settings.constants, group)
    with _blaming("positions"):
        return crystal_of(cell, group, np.array(settings.positions)[chosen], labels, MOST_SITES)
