"""How an entry of `terms` or of `exchange` says on which sites or bonds it acts."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field

from nlce.geometry.crystal import Crystal
from nlce.geometry.distances import bonds_within, pair_count, sum_beyond
from nlce.geometry.lattice import Bond, Lattice
from nlce.models.strengths import coupling_in, value_of
from nlce.parsing import Integer, Number, Table, refusal

Offset = tuple[Annotated[Integer, Field(ge=-8, le=8)], ...]
Site = Annotated[Integer, Field(ge=0)]
_LONGEST_RANGE, _MOST_BONDS = 64, 600
_MOST_SHELLS, MOST_CLASSES = 6, 60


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

    neighbour: Integer = Field(1, ge=1, le=MOST_CLASSES)
    """Which neighbours a bond term joins: 1 for nearest or `bonds`, 2 for the nearest others. In a
    crystal, the class of bonds that `nlce plan` lists under this number."""
    sites: tuple[Site, ...] | None = None
    """Limits the term to one site of the cell, or to the bond between two."""
    offset: Offset | None = None
    """Limits the term to the one bond whose end lies this many translations away."""
    power: Number | None = Field(None, gt=0, le=100)
    """Puts a bond term on all pairs of sites, divided by their distance to this power. Distances
    are in units of the shortest one."""
    range: Number | None = Field(None, ge=1, le=_LONGEST_RANGE)
    """With `power` or `dipolar`: the longest distance that is kept. The result has the error
    `range` for the rest."""

    @property
    def falloff(self) -> float | None:
        """The power of the distance by which its strength is divided, if there is one."""
        return self.power

    def factors(self, lattice: Lattice) -> dict[Any, float]:
        """Each site or bond on which it acts, with the factor that its strength has there."""
        places = self.places(lattice)
        if self.falloff is None or self.range is None:
            return dict.fromkeys(places, 1.0)
        return {
            bond: r**-self.falloff for bond, r in bonds_within(lattice.plain, self.range).items()
        }

    def neglected(self, lattice: Lattice) -> float:
        """The sum of the factors that the range leaves out, for the site that loses most."""
        if self.falloff is None or self.range is None:
            return 0.0
        return sum_beyond(lattice.plain, self.range, self.falloff)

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
        if self.falloff is not None or self.range is not None:
            return self._pairs_in_range(lattice)
        if not self.picks_one_place:
            if lattice.bonds == () and self.neighbour > 1:
                raise refusal(
                    key,
                    f"with bonds = [] it is unclear which pairs neighbour = {self.neighbour} "
                    "means; leave bonds out, or give the term's sites and offset",
                )
            if self.neighbour > _MOST_SHELLS and not isinstance(lattice, Crystal):
                raise refusal(
                    key, f"neighbour may be {_MOST_SHELLS} at most; give sites and offset"
                )
            return lattice.neighbours(self.neighbour)
        if self.sites is not None and len(self.sites) != 2:
            raise refusal(key, f"a bond joins two sites, not sites = {list(self.sites)}")
        if self.neighbour != 1 or (self.sites is None and lattice.cell_sites > 1):
            raise refusal(key, "give a bond term either neighbour, or sites and offset")
        start, end = self.sites or (0, 0)
        bond = Bond(start, end, (0,) * lattice.dimension if self.offset is None else self.offset)
        check_bond(key, lattice, bond)
        return lattice.equivalents(bond)

    def _pairs_in_range(self, lattice: Lattice) -> tuple[Bond, ...]:
        key = self.list_key
        if self.falloff is None:
            raise refusal(key, "range needs a power, such as power = 3")
        if self.range is None:
            raise refusal(key, "a coupling that falls off needs a range, such as range = 3")
        if self.picks_one_place or self.neighbour != 1:
            raise refusal(
                key, "a range takes all pairs: give no neighbour, sites or offset with it"
            )
        if pair_count(lattice, self.range) > _MOST_BONDS:
            raise refusal(key, f"range = {self.range:g} gives a cell over {_MOST_BONDS} bonds")
        return tuple(bonds_within(lattice.plain, self.range))
