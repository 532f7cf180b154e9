"""A translation-invariant sum of Pauli terms on a lattice."""

from dataclasses import dataclass

from nlce.geometry.lattice import Bond, Lattice


@dataclass(frozen=True)
class Model:
    """The terms of one cell. A bond term's first letter acts at the bond's start."""

    lattice: Lattice
    site_terms: tuple[tuple[str, int, float], ...]
    bond_terms: tuple[tuple[str, Bond, float], ...]

    def field(self, site: int) -> float:
        """h in -h·Z on one site of the cell."""
        return -sum(c for letter, s, c in self.site_terms if (letter, s) == ("Z", site))

    @property
    def is_polarised(self) -> bool:
        """Whether a field on every site makes |0…0⟩ the state to expand about."""
        return all(self.field(site) > 0 for site in range(self.lattice.cell_sites))
