"""How an entry of `terms` or of `exchange` says on which sites or bonds it acts."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field

from nlce.geometry.lattice import Bond, Lattice
from nlce.models.strengths import coupling_in, value_of
from nlce.parsing import Integer, Table, refusal

Offset = tuple[Annotated[Integer, Field(ge=-8, le=8)], ...]
Site = Annotated[Integer, Field(ge=0)]


def check_bond(key: str, lattice: Lattice, bond: Bond) -> None:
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


class Entry(Table):
    """One entry in the list of the key `list_key`: some strengths, and where they act."""

    list_key: ClassVar[str]

    neighbour: Integer = Field(1, ge=1, le=6)
    """Which neighbours a bond term joins: 1 for nearest or `bonds`, 2 for the nearest others."""
    sites: tuple[Site, ...] | None = None
    """Limits the term to one site of the cell, or to the bond between two."""
    offset: Offset | None = None
    """Limits the term to the one bond whose end lies this many translations away."""

    @property
    @abstractmethod
    def operator(self) -> str:
        """The name of what it puts on a site or bond, such as "XY" or "J"."""

    @property
    def reversed_operator(self) -> str:
        """That name, with the bond seen from its other end."""
        return self.operator

    @property
    def is_on_bonds(self) -> bool:
        return True

    @property
    @abstractmethod
    def strengths(self) -> dict[str, float | str]:
        """Each strength that it gives, by the name of its component."""

    @property
    def couplings(self) -> set[str]:
        """The names of the couplings in its strengths."""
        return set(filter(None, map(coupling_in, self.strengths.values())))

    def is_on(self, couplings: Mapping[str, float]) -> bool:
        """Whether any strength differs from zero at these values of the named couplings."""
        return any(value_of(strength, couplings) for strength in self.strengths.values())

    @property
    def picks_one_place(self) -> bool:
        """Whether it names its site or bond, as against all sites or a shell of neighbours."""
        return self.sites is not None or self.offset is not None

    def places(self, lattice: Lattice) -> tuple[Any, ...]:
        """The sites or bonds of one cell on which it acts."""
        key = self.list_key
        if not self.picks_one_place:
            if lattice.bonds == () and self.neighbour > 1:
                raise refusal(
                    key,
                    f"with bonds = [] it is unclear which pairs neighbour = {self.neighbour} "
                    "means; leave bonds out, or give the term's sites and offset",
                )
            return lattice.neighbours(self.neighbour)
        if self.sites is not None and len(self.sites) != 2:
            raise refusal(key, f"a bond joins two sites, not sites = {list(self.sites)}")
        if self.neighbour != 1 or (self.sites is None and lattice.cell_sites > 1):
            raise refusal(key, "give a bond term either neighbour, or sites and offset")
        start, end = self.sites or (0, 0)
        bond = Bond(start, end, (0,) * lattice.dimension if self.offset is None else self.offset)
        check_bond(key, lattice, bond)
        return (bond,)
