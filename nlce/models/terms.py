"""The Pauli form of a model: letters with their strengths."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from nlce.geometry.lattice import Lattice
from nlce.models.places import Entry
from nlce.models.strengths import Strength, coupling_in, value_of
from nlce.parsing import as_typed, refusal


def _letters(value: Any) -> str:
    """A term's one or two Pauli letters, checked and in upper case."""
    if not isinstance(value, str) or not re.fullmatch("[XYZ]{1,2}", value.upper()):
        raise ValueError(f"a term is one or two of the letters X, Y and Z, not {as_typed(value)}")
    return value.upper()


def short_form(terms: Mapping[str, Any]) -> dict[str, Any]:
    """The table of terms such as { Z = -1, XX = -0.5 }, with its letters checked."""
    result = {_letters(letters): value for letters, value in terms.items()}
    if len(result) < len(terms):
        raise ValueError("a term is given twice, in upper and in lower case")
    return result


class TermSettings(Entry):
    """One entry in a list of terms: a field or an exchange, its strength, and where it acts."""

    list_key = "terms"

    pauli: Annotated[str, BeforeValidator(_letters)]
    """One letter for a field, or two for a bond; the first acts at the bond's start."""
    strength: Strength
    """A number, or a name from `couplings` with a sign or factor: "J2", "-J2", "0.5*J2"."""

    @property
    def operator(self) -> str:
        return self.pauli

    @property
    def reversed_operator(self) -> str:
        return self.pauli[::-1]

    @property
    def is_on_bonds(self) -> bool:
        return len(self.pauli) == 2

    @property
    def strengths(self) -> dict[str, float | str]:
        return {self.pauli: self.strength}

    @property
    def coupling(self) -> str | None:
        """The name of the coupling in `strength`, or None if that is a plain number."""
        return coupling_in(self.strength)

    def value(self, couplings: Mapping[str, float]) -> float:
        """The term's coefficient in H, at these values of the named couplings."""
        return value_of(self.strength, couplings)

    def places(self, lattice: Lattice) -> tuple[Any, ...]:
        if self.sites is not None and len(self.sites) != len(self.pauli):
            raise refusal(
                "terms", f"{self.pauli} needs one site per letter, not sites = {list(self.sites)}"
            )
        if self.is_on_bonds:
            return super().places(lattice)
        if self.offset is not None or self.neighbour != 1:
            raise refusal("terms", f"{self.pauli} acts on one site: no offset or neighbour")
        if self.power is not None or self.range is not None:
            raise refusal("terms", f"{self.pauli} acts on one site: no power or range")
        if self.sites and self.sites[0] >= lattice.cell_sites:
            raise refusal("terms", f"the cell has no site {self.sites[0]}")
        return self.sites or tuple(range(lattice.cell_sites))
