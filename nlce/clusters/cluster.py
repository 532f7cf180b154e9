"""A finite piece of a model, which is what a solver solves: its sites, terms and symmetries."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.geometry.isometry import Permutation, isometries
from nlce.geometry.lattice import Bond, Lattice
from nlce.models.bare_states import BareStates
from nlce.models.model import Model
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.polarised import Polarised
from nlce.models.spins import LETTERS, Spins, moving_qubits, on_qubits

# One whole number for each translation of the lattice.
Steps = tuple[int, ...]


class Place(NamedTuple):
    """A site of the infinite lattice: its cell, and its number within that cell."""

    cell: Steps
    site: int


@dataclass(frozen=True)
class Cluster:
    """Some sites of the lattice, with all the model's terms among them. Site i lies at places[i].

    Cells are counted from 0, and cell 0 lies at `origin` within the magnetic cell. In a `periodic`
    cluster, bonds wrap around along each translation in which it spans more than one cell. `name`
    is for people, and is the same at every coupling.
    """

    model: Model
    places: tuple[Place, ...]
    name: str = field(compare=False)
    periodic: bool = False
    origin: Steps | None = None

    def __hash__(self) -> int:
        # Clusters are looked up very often, and these few numbers tell most of them apart.
        return hash((len(self.places), self.places[-1], self.periodic, self.origin))

    @property
    def sites(self) -> int:
        return len(self.places)

    @cached_property
    def spins(self) -> Spins:
        """The length 2S of each site's spin."""
        return tuple(self.model.spins[place.site] for place in self.places)

    @property
    def qubits(self) -> int:
        """The number of qubits that stand for the spins."""
        return sum(self.spins)

    @property
    def is_polarised(self) -> bool:
        """Whether its reference is |0…0⟩ with single flips, for which there are shortcuts."""
        return isinstance(self.model.reference, Polarised)

    @cached_property
    def sublattices(self) -> Integers:
        """Each site's number within the magnetic cell."""
        cells, sites = addresses(self.places)
        return self.model.sublattices(cells + (self.origin or 0), sites)

    @cached_property
    def extent(self) -> Steps:
        """How many cells the cluster spans along each translation."""
        return tuple((addresses(self.places)[0].max(axis=0) + 1).tolist())

    def closed(self) -> "Cluster":
        """The same sites, with the bonds that wrap around."""
        return self if self.periodic else replace(self, name=f"{self.name} periodic", periodic=True)

    def bare_states(self, *, with_particles: bool = True) -> BareStates:
        """The reference state on these sites and, `with_particles`, its states of one particle."""
        if with_particles not in self._bare_states:
            cells, sublattices = [place.cell for place in self.places], self.sublattices
            self._bare_states[with_particles] = self.model.reference.bare_states(
                cells, sublattices.tolist(), with_particles=with_particles
            )
        return self._bare_states[with_particles]

    @cached_property
    def _bare_states(self) -> dict[bool, BareStates]:
        return {}

    def site_at(self, cell: Steps, site: int) -> int:
        """The number of the site at a place, whose cell is taken modulo the cluster's extent."""
        wrapped = tuple(step % length for step, length in zip(cell, self.extent, strict=True))
        return _numbers(self.places)[Place(wrapped, site)]

    def pairs(self, bond: Bond) -> Iterator[tuple[int, int]]:
        """The pairs of sites that a bond of the lattice joins within the cluster."""
        return iter(_pairs(self.places, self.periodic, bond).values())

    @cached_property
    def spin_hamiltonian(self) -> Hamiltonian:
        """The terms within the cluster and the mean fields at its edge, in its spins' letters.

        It lacks the `constant`, and the uniform field that the reference leaves out.
        """
        numbers, model, terms = _numbers(self.places), self.model, []
        pairs = [_pairs(self.places, self.periodic, bond) for _, bond, _ in model.bond_terms]
        site_terms = [
            term for term in model.site_terms if term[0] != "Z" or not model.reference.zeeman
        ]
        # Keys hash the coefficients, so equal words must always be added up in the same order.
        for cell in sorted({place.cell for place in self.places}):
            for letters, site, coefficient in site_terms:
                if (number := numbers.get(Place(cell, site))) is not None:
                    terms.append((Pauli.on(letters, (number,) * len(letters)), coefficient))
            for (letters, _, coefficient), from_cell in zip(model.bond_terms, pairs, strict=True):
                if cell in from_cell:
                    terms.append((Pauli.on(letters, from_cell[cell]), coefficient))
        return Hamiltonian.from_terms(self.sites, [*terms, *self._edge_fields.items()])

    @cached_property
    def _edge_fields(self) -> dict[Pauli, float]:
        """The mean field b·A that each bond A·B leaves where the edge cuts B off, by the word A."""
        model, parts = self.model, defaultdict(list)
        if not (model.reference.mean_field and model.reference.moments.any()):
            return {}
        cells, sites = addresses(self.places)
        for letters, given, coefficient in model.bond_terms:
            ends = (letters[0], letters[1], given), (letters[1], letters[0], given.reverse)
            for near, far, bond in ends:
                joined = [start for start, _ in self.pairs(bond)]
                cut = np.setdiff1d(np.flatnonzero(sites == bond.start), joined)
                beyond = cells[cut] + bond.offset + (self.origin or 0)
                means = model.reference.moments[model.sublattices(beyond, np.array(bond.end))]
                for site, mean in zip(cut.tolist(), means[:, LETTERS.index(far)], strict=True):
                    parts[Pauli(near, (site,))].append(coefficient * mean)
        # An exact sum is the same in any order, so sites that a symmetry relates get equal fields.
        return {word: math.fsum(values) for word, values in parts.items()}

    @cached_property
    def constant(self) -> float:
        """What must be added to the ground energy of `hamiltonian` to give the cluster's own.

        Each cut bond A·B leaves -a·b/2 at either end, where a and b are the mean values. The
        uniform field that the reference leaves out adds its energy in the ground state's sector.
        """
        model, moments = self.model, self.model.reference.moments[self.sublattices]
        at_edge = sum(
            value * moments[word.sites[0], LETTERS.index(word.letters)]
            for word, value in self._edge_fields.items()
        )
        in_field = model.reference.zeeman * round(moments[:, 2].sum())
        return float(
            model.constant * self.sites / model.lattice.cell_sites + in_field - at_edge / 2
        )

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian of the qubits. For spins-1/2 it is that of the spins."""
        return on_qubits(self.spin_hamiltonian, self.spins)

    @cached_property
    def is_real(self) -> bool:
        """Whether H and the bare states are real, and so the effective Hamiltonian too."""
        has_odd_ys = (word.letters.count("Y") % 2 for word, _ in self.spin_hamiltonian.terms)
        return not any(has_odd_ys) and self.bare_states().is_real

    @cached_property
    def symmetries(self) -> tuple[Permutation, ...]:
        """The permutations that keep H and permute the bare states. The identity comes first."""
        bare = self.bare_states()
        return tuple(
            motion
            for motion in self._own_motions()
            if bare.phases(moving_qubits(motion, self.spins)) is not None
        )

    def _own_motions(self) -> Iterable[Permutation]:
        """The permutations that may be symmetries. Here they are the rigid motions that keep H."""
        return self._motions_onto(self)

    @cached_property
    def qubit_symmetries(self) -> tuple[Permutation, ...]:
        """The same, as permutations of the qubits."""
        return tuple(moving_qubits(motion, self.spins) for motion in self.symmetries)

    def mapping_to(self, other: "Cluster") -> Permutation | None:
        """A renumbering of the sites that turns H and the bare states into the other's, if any."""
        bare, other_bare = self.bare_states(), other.bare_states()
        motions = self._motions_onto(other)
        return next((motion for motion in motions if bare.lands_on(other_bare, motion)), None)

    def _motions_onto(self, other: "Cluster") -> Iterator[Permutation]:
        """The permutations of the sites that keep all distances and turn H into the other's."""
        for motion in _rigid_motions(self.model.lattice, self.places, other.places, self.periodic):
            keeps_spins = self.spins == tuple(other.spins[site] for site in motion)
            if keeps_spins and self.spin_hamiltonian.moved(motion) == other.spin_hamiltonian:
                yield motion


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
