"""The [model] table of a campaign file: how it is checked, and how it becomes a `Model`.

A model in the Pauli form is given by name, by a short table of letters and coefficients, or by a
list of terms, and all three are turned into the list. The exchange form is written in spin
operators, as experimenters do.
"""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from nlce.arrays import Reals
from nlce.geometry.crystal import Crystal
from nlce.geometry.lattice import LATTICES, Lattice
from nlce.models.allowed import check_symmetry
from nlce.models.cells import CellSettings
from nlce.models.crystals import CrystalSettings
from nlce.models.exchange import (
    BOHR_MAGNETON,
    AnisotropySettings,
    EnergyUnit,
    ExchangeSettings,
    SpinLengths,
    on_sites,
)
from nlce.models.model import Model, Neglected, nested, terms_of
from nlce.models.places import Entry
from nlce.models.polarised import Polarised
from nlce.models.spins import LETTERS, Spins
from nlce.models.strengths import (
    StrengthTensor,
    StrengthVector,
    components,
    coupling_in,
    matrix_of,
    vector_of,
)
from nlce.models.terms import TermSettings, short_form
from nlce.parsing import Coupling, Table, as_typed, form_of, refusal, suggestion


def _lattice_form(value: Any) -> str:
    """As `form_of`. A table is a crystal if it has any of a crystal's keys."""
    keys = {str(key).lower() for key in value} if isinstance(value, Mapping) else set()
    is_crystal = isinstance(value, CrystalSettings) or keys & set(CrystalSettings.model_fields)
    return "<crystal>" if is_crystal and "translations" not in keys else form_of(value)


def _axis(letter: str) -> Reals:
    unit: Reals = np.eye(3)[LETTERS.index(letter)]
    return unit


LatticeName = Literal["chain", "ladder", "square", "triangular", "honeycomb", "kagome", "cubic"]
# The terms of the models that have a name. "tfim" is the transverse-field Ising model.
_NAMED = {
    "tfim": {"Z": "-h", "XX": "-J", "X": "-hl"},
    "heisenberg": {"Z": "-h", "XX": "J", "YY": "J", "ZZ": "J", "X": "-hl"},
}


class ModelSettings(Table):
    """The [model] table: a lattice, the terms of H, and the values that each coupling takes."""

    name: Literal["tfim", "heisenberg"] | None = None
    """The model "tfim" is H = -h ΣZ - J ΣXX - hl ΣX, and is meant without `terms` and
    `exchange`. "heisenberg" has J Σ(XX + YY + ZZ) on the bonds."""
    lattice: Annotated[
        Annotated[LatticeName, Tag("<plain>")]
        | Annotated[CellSettings, Tag("<table>")]
        | Annotated[CrystalSettings, Tag("<crystal>")],
        Discriminator(_lattice_form),
    ]
    """A lattice by name, or a table with a unit cell of your own or with a crystal."""
    h: Coupling | None = None
    """The transverse field. Left out, 1 for "tfim" and 0 for "heisenberg"."""
    J: Coupling | None = None
    """The exchange. "tfim" needs it; for "heisenberg" it is 1 when left out."""
    hl: Coupling | None = None
    """The longitudinal field. Left out, 0."""
    terms: (
        Annotated[
            Annotated[dict[str, Coupling], BeforeValidator(short_form), Tag("<table>")]
            | Annotated[tuple[TermSettings, ...], Tag("<plain>")],
            Discriminator(form_of),
        ]
        | None
    ) = None
    """In place of `name`: Pauli letters with their coefficients, or a list of term tables."""
    spin: SpinLengths | None = None
    """For `exchange`: the spin, from 0.5 to 2.5, or one for each site of the cell, or for each kind
    of site in a crystal. Left out, 0.5."""
    exchange: tuple[ExchangeSettings, ...] | None = None
    """In place of `name` or `terms`: a list of bonds, each once, in spin operators."""
    anisotropy: (
        Annotated[
            Annotated[AnisotropySettings, Tag("<table>")]
            | Annotated[tuple[AnisotropySettings, ...], Tag("<plain>")],
            Discriminator(form_of),
        ]
        | None
    ) = None
    """For `exchange`: D·Sz² + E·(Sx² - Sy²) on every site, or a list of such tables
    with `sites`."""
    field: StrengthVector | None = None
    """For `exchange`: with an `energy_unit` it is in tesla, and adds +μB·B·g·S. Without one it adds
    -field·S."""
    g: StrengthTensor | None = None
    """For a field in tesla, and for neutrons: one value, three components or a 3×3 matrix. In a
    crystal, it is that of the first site of each kind. Left out, 2."""
    energy_unit: EnergyUnit | None = None
    """The unit of all couplings and results. Left out, they are plain numbers."""
    couplings: dict[str, Coupling] = Field(default_factory=dict)
    """The named couplings that a list of terms, or the exchange form, refers to."""

    @field_validator("anisotropy", mode="before")
    @classmethod
    def _check_anisotropy(cls, value: Any) -> Any:
        if isinstance(value, int | float | str):
            raise ValueError(f"expected a table such as {{ D = {as_typed(value)} }}")
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that are missing or clash, and couplings that are undefined or unused."""
        if self.exchange is None:
            self._check_pauli_form()
        else:
            self._check_exchange_form()
        uses = self._coupling_uses()
        for name in uses.keys() - self.couplings.keys():
            hint = f"; {suggestion(name, self.couplings)}" if self.couplings else ""
            raise refusal(uses[name], f"{name} is not in model.couplings{hint}")
        for name in self.couplings.keys() - uses.keys():
            raise refusal(f"couplings.{name}", "no term uses this coupling")
        if isinstance(lattice := self.geometry, Crystal):
            check_symmetry(
                lattice, self.exchange or (), self.anisotropies, self._g, list(self.couplings)
            )
        # Building one point shows whether every term fits the lattice.
        self.build({name: values[0] for name, values in self.sweeps().items()})
        return self

    def _check_pauli_form(self) -> None:
        if isinstance(self.lattice, CrystalSettings):
            raise refusal("exchange", "this key is required for a crystal")
        for key in ("spin", "anisotropy", "field", "g"):
            if getattr(self, key) is not None and (key, self.spin) != ("spin", 0.5):
                raise refusal(
                    key,
                    "this key belongs to a model that is given by `exchange`; a named model and "
                    "`terms` are made of Pauli matrices, and a field is a term X, Y or Z there",
                )
        if self.terms is None and self.name != "heisenberg" and self.J is None:
            raise refusal(
                "J", "this key is required, unless the model is given by terms or exchange"
            )
        for key in ("name", "h", "J", "hl"):
            if self.terms is not None and getattr(self, key) is not None:
                raise refusal(key, "cannot stand beside terms; name couplings in model.couplings")
        if not self.all_terms():
            raise refusal("terms", "the model needs at least one term")

    def _check_exchange_form(self) -> None:
        for key in ("name", "h", "J", "hl", "terms"):
            if getattr(self, key) is not None:
                raise refusal(
                    key, "cannot stand beside exchange; name couplings in model.couplings"
                )
        sites = self.geometry.cell_sites
        if isinstance(self.spin, tuple) and len(self.spin) != max(self.site_kinds) + 1:
            raise refusal("spin", f"give one spin, or one for each of {self.kinds_text}")
        for anisotropy in self.anisotropies:
            if (last := max(anisotropy.sites or (0,))) >= sites:
                raise refusal("anisotropy", f"the cell has no site {last}")
        if self.g is not None and self.field is not None and self.energy_unit is None:
            raise refusal(
                "g",
                "it converts a field in tesla, which needs model.energy_unit; without a unit, "
                "field is an energy and adds -field·S",
            )

    def _coupling_uses(self) -> dict[str, str]:
        """Each coupling that a strength names, with the key under which it does."""
        listed = self.exchange or (self.terms if isinstance(self.terms, tuple) else ())
        uses = {name: entry.list_key for entry in listed for name in entry.couplings}
        strengths = [("anisotropy", part) for each in self.anisotropies for part in each.strengths]
        for key in ("field", "g"):
            strengths += [(key, part) for part in components(getattr(self, key)).values()]
        return uses | {name: key for key, part in strengths if (name := coupling_in(part))}

    def unit_of(self, name: str) -> str | None:
        """The unit of a coupling: tesla in the field, none in g, and otherwise that of energy."""
        units = {"field": self.energy_unit and "T", "g": None}
        return units.get(self._coupling_uses().get(name, ""), self.energy_unit)

    @property
    def is_named(self) -> bool:
        """Whether it is one of the models that have a name, with the couplings h, J and hl."""
        return self.terms is None and self.exchange is None

    def sweeps(self) -> dict[str, tuple[float, ...]]:
        """The values of each coupling."""
        if not self.is_named:
            return self.terms if isinstance(self.terms, dict) else self.couplings
        field = 0.0 if self.name == "heisenberg" else 1.0
        return {"h": self.h or (field,), "J": self.J or (1.0,), "hl": self.hl or (0.0,)}

    def at(self, couplings: Mapping[str, float]) -> Self:
        """The same table, with one value for each of these couplings."""
        values = {name: (value,) for name, value in couplings.items()}
        if self.is_named:
            return self.model_copy(update=values)
        key = "terms" if isinstance(self.terms, dict) else "couplings"
        return self.model_copy(update={key: self.sweeps() | values})

    def points(self) -> list[dict[str, float]]:
        """Every combination of the couplings' values, with the last coupling running fastest."""
        sweeps = self.sweeps()
        return [dict(zip(sweeps, row, strict=True)) for row in itertools.product(*sweeps.values())]

    @property
    def geometry(self) -> Lattice:
        """The lattice, whether the file names it or gives its cell."""
        return LATTICES[self.lattice] if isinstance(self.lattice, str) else self.lattice.build()

    @property
    def site_kinds(self) -> tuple[int, ...]:
        """For each site, its place in a list such as `spin`. A crystal's equal sites share one."""
        lattice = self.geometry
        return lattice.kinds if isinstance(lattice, Crystal) else tuple(range(lattice.cell_sites))

    @property
    def kinds_text(self) -> str:
        """What such a list needs an entry for, in words."""
        if isinstance(lattice := self.geometry, Crystal):
            return f"the crystal's kinds of site: {', '.join(lattice.labels)}"
        return f"the cell's {lattice.cell_sites} sites"

    @property
    def spins(self) -> Spins:
        """The length 2S of each site's spin."""
        given = self.spin or 0.5
        return tuple(
            round(2 * (given[kind] if isinstance(given, tuple) else given))
            for kind in self.site_kinds
        )

    @property
    def anisotropies(self) -> tuple[AnisotropySettings, ...]:
        given = self.anisotropy
        return (given,) if isinstance(given, AnisotropySettings) else given or ()

    def entries(self) -> tuple[Entry, ...]:
        """The entries of `exchange`, or else the Pauli terms."""
        return self.all_terms() if self.exchange is None else self.exchange

    def all_terms(self) -> tuple[TermSettings, ...]:
        """A model in the Pauli form as a list of terms, however the file gives it."""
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
        """The model at one coupling point, with the polarised reference.

        Terms that vanish there are left out. A site's field h is minus its coefficient of Z.
        `nlce.models.units.choice` gives a model any other reference.
        """
        if self.exchange is not None:
            return self._from_exchange(self.exchange, couplings)
        lattice = self.geometry
        terms = [
            (term.pauli, place, term.value(couplings) * factor)
            for term in self.all_terms()
            for place, factor in term.factors(lattice).items()
            if term.value(couplings)
        ]
        site_terms = tuple(term for term in terms if len(term[0]) == 1)
        bond_terms = tuple(term for term in terms if len(term[0]) == 2)
        neglected = tuple(
            Neglected(
                nested(term.value(couplings) * np.outer(*map(_axis, term.pauli))),
                term.neglected(lattice),
            )
            for term in self.all_terms()
            if term.falloff and term.value(couplings)
        )
        reference = self._polarised(site_terms)
        return Model(lattice, site_terms, bond_terms, reference, self.spins, neglected=neglected)

    def _from_exchange(
        self, exchange: tuple[ExchangeSettings, ...], couplings: Mapping[str, float]
    ) -> Model:
        """Every spin operator is half a letter, so a term in two of them is divided by four."""
        lattice, spins = self.geometry, self.spins
        bond_terms = tuple(
            (letters, bond, value / 4)
            for entry in exchange
            for bond, matrix in entry.matrices(lattice, couplings).items()
            for letters, value in terms_of(matrix)
        )
        neglected = tuple(
            Neglected(nested(entry.envelope(couplings) / 4), entry.neglected(lattice))
            for entry in exchange
            if entry.falloff and entry.is_on(couplings)
        )
        site_terms, constant = [], 0.0
        tables = [table.matrices(lattice, couplings) for table in self.anisotropies]
        for site, (spin, g) in enumerate(zip(spins, self.g_tensors(couplings), strict=True)):
            anisotropy = sum((each[site] for each in tables if site in each), np.zeros((3, 3)))
            words = terms_of(self._zeeman(couplings, g) / 2)
            if spin == 1:  # every Pauli matrix squares to 1
                constant += float(np.trace(anisotropy)) / 4
            else:
                words += terms_of(anisotropy / 4)
            site_terms += [(letters, site, value) for letters, value in words]
        probes = nested(np.eye(3) / 2)
        reference = self._polarised(tuple(site_terms))
        return Model(
            lattice.plain,
            tuple(site_terms),
            bond_terms,
            reference,
            spins,
            constant,
            probes,
            neglected=neglected,
        )

    def _g(self, couplings: Mapping[str, float]) -> Reals:
        return matrix_of(2.0 if self.g is None else self.g, couplings)

    def g_tensors(self, couplings: Mapping[str, float]) -> Reals:
        """The g of each site of the cell, as [site, ·, ·]."""
        lattice = self.geometry
        found = on_sites(lattice, AnisotropySettings().leaders(lattice), self._g(couplings))
        return np.array([found[site] for site in range(lattice.cell_sites)])

    def _zeeman(self, couplings: Mapping[str, float], g: Reals) -> Reals:
        """The vector whose product with a spin S is its energy in the field."""
        field = np.zeros(3) if self.field is None else vector_of(self.field, couplings)
        if self.energy_unit is None:
            return -field
        return BOHR_MAGNETON[self.energy_unit] * field @ g

    def _polarised(self, site_terms: tuple[tuple[str, int, float], ...]) -> Polarised:
        return Polarised(
            tuple(
                -sum(value for letter, place, value in site_terms if (letter, place) == ("Z", site))
                for site in range(len(self.spins))
            )
        )
