"""The [model] table of a campaign file: how it is checked, and how it becomes a `Model`.

A model is given by name, by a short table of Pauli letters and coefficients, or by a list of terms.
All three forms are turned into the list.
"""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from nlce.geometry.lattice import AXIS_PATHS, LATTICES, Bond, Lattice
from nlce.models.model import Model
from nlce.models.polarised import Polarised
from nlce.parsing import Coupling, Integer, Number, Table, as_typed, coupling, refusal, suggestion

_NAME = r"[A-Za-z][A-Za-z0-9_]{0,31}"
# A strength such as "-0.5*J2". The three groups are its sign, its factor and the coupling's name.
_SCALED = re.compile(rf"([-+]?)\s*(?:([0-9.]+(?:[eE][-+]?\d+)?)\s*\*\s*)?({_NAME})")


def _letters(value: Any) -> str:
    """A term's one or two Pauli letters, checked and in upper case."""
    if not isinstance(value, str) or not re.fullmatch("[XYZ]{1,2}", value.upper()):
        raise ValueError(f"a term is one or two of the letters X, Y and Z, not {as_typed(value)}")
    return value.upper()


def _strength(value: Any) -> float | str:
    """A term's strength, checked: a number, or the text that names and scales a coupling."""
    if isinstance(value, str) and (match := _SCALED.fullmatch(value.strip())):
        coupling(match[2] or 1)
        return value.strip()
    try:
        return coupling(value)
    except ValueError as error:
        if not str(error).startswith("expected a number"):
            raise
        raise ValueError(
            f'expected a number, or one coupling as in "J", "-J" or "0.5*J", not {as_typed(value)}'
        ) from None


def _short_form(terms: Mapping[str, Any]) -> dict[str, Any]:
    """The table of terms such as { Z = -1, XX = -0.5 }, with its letters checked."""
    result = {_letters(letters): value for letters, value in terms.items()}
    if len(result) < len(terms):
        raise ValueError("a term is given twice, in upper and in lower case")
    return result


Offset = tuple[Annotated[Integer, Field(ge=-8, le=8)], ...]
Site = Annotated[Integer, Field(ge=0)]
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
    sites: tuple[Vector, ...] = Field(min_length=1, max_length=24)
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
            _check_bond("bonds", lattice, bond)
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


def _check_bond(key: str, lattice: Lattice, bond: Bond) -> None:
    """Refuse, under the file's `key`, a bond that does not join two sites of this lattice."""
    if len(bond.offset) != lattice.dimension:
        raise refusal(
            key,
            f"offset = {list(bond.offset)} needs one number per translation, and this lattice "
            f"has {lattice.dimension}",
        )
    if max(bond.start, bond.end) >= lattice.cell_sites:
        raise refusal(
            key,
            f"in {bond}, the cell's sites are numbered from 0 to {lattice.cell_sites - 1}",
        )
    if bond.start == bond.end and not any(bond.offset):
        raise refusal(key, f"the bond {bond} joins a site to itself; give it an offset")


class TermSettings(Table):
    """One entry in a list of terms: a field or an exchange, its strength, and where it acts."""

    pauli: Annotated[str, BeforeValidator(_letters)]
    """One letter for a field, or two for a bond; the first acts at the bond's start."""
    strength: Annotated[float | str, BeforeValidator(_strength)]
    """A number, or a name from `couplings` with a sign or factor: "J2", "-J2", "0.5*J2"."""
    neighbour: Integer = Field(1, ge=1, le=6)
    """Which neighbours a bond term joins: 1 for nearest or `bonds`, 2 for the nearest others."""
    sites: tuple[Site, ...] | None = None
    """Limits the term to one site of the cell, or to the bond between two."""
    offset: Offset | None = None
    """Limits the term to the one bond whose end lies this many translations away."""

    @property
    def coupling(self) -> str | None:
        """The name of the coupling in `strength`, or None if that is a plain number."""
        match = isinstance(self.strength, str) and _SCALED.fullmatch(self.strength)
        return match[3] if match else None

    @property
    def picks_one_place(self) -> bool:
        """Whether it names its site or bond, as against all sites or a shell of neighbours."""
        return self.sites is not None or self.offset is not None

    def value(self, couplings: Mapping[str, float]) -> float:
        """The term's coefficient in H, at these values of the named couplings."""
        if isinstance(self.strength, str) and (match := _SCALED.fullmatch(self.strength)):
            sign, factor, name = match.groups()
            return float(sign + (factor or "1")) * couplings[name]
        return float(self.strength)

    def places(self, lattice: Lattice) -> tuple[Any, ...]:
        """The sites or bonds of one cell on which the term acts."""
        if self.sites is not None and len(self.sites) != len(self.pauli):
            raise refusal(
                "terms", f"{self.pauli} needs one site per letter, not sites = {list(self.sites)}"
            )
        if len(self.pauli) == 1:
            if self.offset is not None or self.neighbour != 1:
                raise refusal("terms", f"{self.pauli} acts on one site: no offset or neighbour")
            if self.sites and self.sites[0] >= lattice.cell_sites:
                raise refusal("terms", f"the cell has no site {self.sites[0]}")
            return self.sites or tuple(range(lattice.cell_sites))
        if not self.picks_one_place:
            if lattice.bonds == () and self.neighbour > 1:
                raise refusal(
                    "terms",
                    f"with bonds = [] it is unclear which pairs neighbour = {self.neighbour} "
                    "means; leave bonds out, or give the term's sites and offset",
                )
            return lattice.neighbours(self.neighbour)
        if self.neighbour != 1 or (self.sites is None and lattice.cell_sites > 1):
            raise refusal("terms", "give a bond term either neighbour, or sites and offset")
        start, end = self.sites or (0, 0)
        bond = Bond(start, end, (0,) * lattice.dimension if self.offset is None else self.offset)
        _check_bond("terms", lattice, bond)
        return (bond,)


def _form(value: Any) -> str:
    """Tell pydantic which form of a key was typed, so that it reports only that form's errors."""
    return "<table>" if isinstance(value, Mapping | Table) else "<plain>"


LatticeName = Literal["chain", "ladder", "square", "triangular", "honeycomb", "kagome", "cubic"]
# The terms of the models that have a name. "tfim" is the transverse-field Ising model.
_NAMED = {
    "tfim": {"Z": "-h", "XX": "-J", "X": "-hl"},
    "heisenberg": {"Z": "-h", "XX": "J", "YY": "J", "ZZ": "J", "X": "-hl"},
}


class ModelSettings(Table):
    """The [model] table: a lattice, the terms of H, and the values that each coupling takes."""

    name: Literal["tfim", "heisenberg"] | None = None
    """The model "tfim" is H = -h ΣZ - J ΣXX - hl ΣX, and is meant when there are no `terms`.
    "heisenberg" has J Σ(XX + YY + ZZ) on the bonds."""
    lattice: Annotated[
        Annotated[LatticeName, Tag("<plain>")] | Annotated[CellSettings, Tag("<table>")],
        Discriminator(_form),
    ]
    """A lattice by name, or a table with a unit cell of your own."""
    h: Coupling | None = None
    """The transverse field. Left out, 1 for "tfim" and 0 for "heisenberg"."""
    J: Coupling | None = None
    """The exchange. "tfim" needs it; for "heisenberg" it is 1 when left out."""
    hl: Coupling | None = None
    """The longitudinal field. Left out, 0."""
    terms: (
        Annotated[
            Annotated[dict[str, Coupling], BeforeValidator(_short_form), Tag("<table>")]
            | Annotated[tuple[TermSettings, ...], Tag("<plain>")],
            Discriminator(_form),
        ]
        | None
    ) = None
    """In place of `name`: Pauli letters with their coefficients, or a list of term tables."""
    couplings: dict[str, Coupling] = Field(default_factory=dict)
    """The named couplings that a list of terms refers to."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that are missing or clash, and couplings that are undefined or unused."""
        if self.terms is None and self.name != "heisenberg" and self.J is None:
            raise refusal("J", "this key is required, unless the model is given by terms")
        for key in ("name", "h", "J", "hl"):
            if self.terms is not None and getattr(self, key) is not None:
                raise refusal(key, "cannot stand beside terms; name couplings in model.couplings")
        used = {term.coupling for term in self.all_terms() if isinstance(self.terms, tuple)}
        for name in used - {None, *self.couplings}:
            hint = f"; {suggestion(str(name), self.couplings)}" if self.couplings else ""
            raise refusal("terms", f"{name} is not in model.couplings{hint}")
        for name in self.couplings.keys() - used:
            raise refusal(f"couplings.{name}", "no term uses this coupling")
        if not self.all_terms():
            raise refusal("terms", "the model needs at least one term")
        # Building one point shows whether every term fits the lattice.
        self.build({name: values[0] for name, values in self.sweeps().items()})
        return self

    def sweeps(self) -> dict[str, tuple[float, ...]]:
        """The values of each coupling."""
        if self.terms is not None:
            return self.terms if isinstance(self.terms, dict) else self.couplings
        field = 0.0 if self.name == "heisenberg" else 1.0
        return {"h": self.h or (field,), "J": self.J or (1.0,), "hl": self.hl or (0.0,)}

    def points(self) -> list[dict[str, float]]:
        """Every combination of the couplings' values, with the last coupling running fastest."""
        sweeps = self.sweeps()
        return [dict(zip(sweeps, row, strict=True)) for row in itertools.product(*sweeps.values())]

    @property
    def geometry(self) -> Lattice:
        """The lattice, whether the file names it or gives its cell."""
        return LATTICES[self.lattice] if isinstance(self.lattice, str) else self.lattice.build()

    def all_terms(self) -> tuple[TermSettings, ...]:
        """The model as a list of terms, in whichever form the file gives it."""
        if isinstance(self.terms, tuple):
            return self.terms
        if self.terms is None:
            strengths = _NAMED[self.name or "tfim"]
        else:  # in the short form, each term's letters are also the name of its coupling
            strengths = {letters: letters for letters in self.terms}
        return tuple(
            TermSettings.model_construct(pauli=letters, strength=strength)
            for letters, strength in strengths.items()
        )

    def build(self, couplings: Mapping[str, float]) -> Model:
        """The model at one coupling point.

        Terms that vanish there are left out. The reference is polarised, and a site's field h is
        minus its coefficient of Z.
        """
        lattice = self.geometry
        terms = [
            (term.pauli, place, term.value(couplings))
            for term in self.all_terms()
            for place in term.places(lattice)
            if term.value(couplings)
        ]
        site_terms = tuple(term for term in terms if len(term[0]) == 1)
        bond_terms = tuple(term for term in terms if len(term[0]) == 2)
        fields = tuple(
            -sum(value for letter, place, value in site_terms if (letter, place) == ("Z", site))
            for site in range(lattice.cell_sites)
        )
        return Model(lattice, site_terms, bond_terms, Polarised(fields))
