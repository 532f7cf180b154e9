"""A finite piece of a model, which is what a solver solves: its sites, terms and symmetries."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.isometry import Permutation, isometries
from nlce.geometry.lattice import Bond, Lattice
from nlce.models.model import Model
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.reference import BareStates

# One whole number for each translation of the lattice.
Steps = tuple[int, ...]


class Place(NamedTuple):
    """A site of the infinite lattice: its cell, and its number within that cell."""

    cell: Steps
    site: int


@dataclass(frozen=True)
class Cluster:
    """Some sites of the lattice, with all the model's terms among them. Site i lies at places[i].

    Cells are counted from 0. In a `periodic` cluster, bonds wrap around along each translation in
    which it spans more than one cell. `name` is for people, and is the same at every coupling.
    """

    model: Model
    places: tuple[Place, ...]
    name: str = field(compare=False)
    periodic: bool = False

    def __hash__(self) -> int:
        # Clusters are looked up very often, and these few numbers tell most of them apart.
        return hash((len(self.places), self.places[-1], self.periodic))

    @property
    def sites(self) -> int:
        return len(self.places)

    @cached_property
    def extent(self) -> Steps:
        """How many cells the cluster spans along each translation."""
        return tuple((addresses(self.places)[0].max(axis=0) + 1).tolist())

    def closed(self) -> "Cluster":
        """The same sites, with the bonds that wrap around."""
        return self if self.periodic else replace(self, name=f"{self.name} periodic", periodic=True)

    def bare_states(self, *, with_particles: bool = True) -> BareStates:
        """The reference state on these sites and, `with_particles`, its states of one particle."""
        return self.model.reference.bare_states(self.sites, with_particles=with_particles)

    def site_at(self, cell: Steps, site: int) -> int:
        """The number of the site at a place, whose cell is taken modulo the cluster's extent."""
        wrapped = tuple(step % length for step, length in zip(cell, self.extent, strict=True))
        return _numbers(self.places)[Place(wrapped, site)]

    def pairs(self, bond: Bond) -> Iterator[tuple[int, int]]:
        """The pairs of sites that a bond of the lattice joins within the cluster."""
        return iter(_pairs(self.places, self.periodic, bond).values())

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The model's terms that lie wholly within the cluster, on its numbered sites."""
        numbers, model, terms = _numbers(self.places), self.model, []
        pairs = [_pairs(self.places, self.periodic, bond) for _, bond, _ in model.bond_terms]
        # Keys hash the coefficients, so equal words must always be added up in the same order.
        for cell in sorted({place.cell for place in self.places}):
            for letter, site, coefficient in model.site_terms:
                if (number := numbers.get(Place(cell, site))) is not None:
                    terms.append((Pauli(letter, (number,)), coefficient))
            for (letters, _, coefficient), from_cell in zip(model.bond_terms, pairs, strict=True):
                if cell in from_cell:
                    terms.append((Pauli.on(letters, from_cell[cell]), coefficient))
        return Hamiltonian.from_terms(self.sites, terms)

    @cached_property
    def symmetries(self) -> tuple[Permutation, ...]:
        """The rigid motions of the sites that leave H as it is. The identity comes first."""
        return tuple(self._motions_onto(self))

    def mapping_to(self, other: "Cluster") -> Permutation | None:
        """A renumbering of the sites that turns this Hamiltonian into the other's, if any."""
        return next(self._motions_onto(other), None)

    def _motions_onto(self, other: "Cluster") -> Iterator[Permutation]:
        """The permutations of the sites that keep all distances and turn H into the other's."""
        motions = _rigid_motions(self.model.lattice, self.places, other.places, self.periodic)
        return (motion for motion in motions if self.hamiltonian.moved(motion) == other.hamiltonian)


def supercell(model: Model, lengths: Steps, periodic: bool = False) -> Cluster:
    """The cluster of whole cells that has these lengths along the translations."""
    places = supercell_places(model.lattice.cell_sites, tuple(lengths))
    cluster = Cluster(model, places, "x".join(map(str, lengths)))
    return cluster.closed() if periodic else cluster


@cache
def supercell_places(cell_sites: int, lengths: Steps) -> tuple[Place, ...]:
    """The places of a block of whole cells, in the order in which its sites are numbered.

    The site within the cell runs fastest, and then the cell along the first, second and third
    translation.
    """
    cells = (cell[::-1] for cell in itertools.product(*map(range, lengths[::-1])))
    return tuple(Place(cell, site) for cell in cells for site in range(cell_sites))


@cache
def addresses(places: tuple[Place, ...]) -> tuple[Integers, Integers]:
    """The places as two arrays: the cells [place, translation], and the sites within them."""
    return np.array([place.cell for place in places]), np.array([place.site for place in places])


@cache
def _numbers(places: tuple[Place, ...]) -> dict[Place, int]:
    return {place: number for number, place in enumerate(places)}


@cache
def _pairs(places: tuple[Place, ...], periodic: bool, bond: Bond) -> dict[Steps, tuple[int, int]]:
    """The two sites that the bond joins, by the cell in which it starts."""
    numbers, extent, found = _numbers(places), addresses(places)[0].max(axis=0) + 1, {}
    wraps = [int(length) if periodic and length > 1 else None for length in extent]
    for (cell, site), start in numbers.items():
        if site == bond.start:
            reached = (step + offset for step, offset in zip(cell, bond.offset, strict=True))
            other = tuple(
                step % wrap if wrap else step for step, wrap in zip(reached, wraps, strict=True)
            )
            if (end := numbers.get(Place(other, bond.end), start)) != start:
                found[cell] = start, end
    return found


def _distances(lattice: Lattice, places: tuple[Place, ...], periodic: bool) -> Reals:
    """The distance between every two sites, in units of the shortest translation."""
    (cells, sites), translations = addresses(places), np.array(lattice.translations, float)
    positions = cells @ translations + np.array(lattice.basis)[sites]
    # On a torus, the nearest periodic image counts.
    images = [(-n, 0, n) if periodic and n > 1 else (0,) for n in cells.max(axis=0) + 1]
    shifts = np.array(list(itertools.product(*images))) @ translations
    steps = positions[:, None, None] - positions[None, :, None] + shifts
    unit = np.linalg.norm(translations, axis=1).min()
    result: Reals = np.linalg.norm(steps, axis=-1).min(axis=-1) / unit
    return result


@cache
def _rigid_motions(
    lattice: Lattice, source: tuple[Place, ...], target: tuple[Place, ...], periodic: bool
) -> tuple[Permutation, ...]:
    """Every map from the `source` sites onto the `target` sites that keeps all distances.

    The couplings play no part, so one search serves all points of a sweep.
    """
    distances = (_distances(lattice, places, periodic) for places in (source, target))
    return tuple(isometries(*distances))
