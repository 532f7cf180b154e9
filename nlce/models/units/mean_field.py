"""Product states of units, each of which feels its neighbours only through their mean values.

A bond A·B between two units is (A - a)(B - b) + a·B + b·A - a·b, with a and b the mean values. The
mean field keeps all but the first part. A state is self-consistent if every unit is an eigenstate
of its own terms and of the fields b·A, and gives back the mean values that made those fields.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.geometry.lattice import Bond
from nlce.geometry.magnetic_cell import MagneticCell, magnetic_cells
from nlce.models.model import Model
from nlce.models.spins import dimension, real_if_possible, sigma, word_matrix

Groups = tuple[tuple[int, ...], ...]
# The most crystal cells in a magnetic cell that is searched for, by dimension.
MOST_CELLS = {1: 6, 2: 4, 3: 4}
# The search moves the mean values this part of the way to their new values, first the one and then
# the other. Whole steps would make an antiferromagnet swing back and forth.
_MIXING = (0.5, 0.2)
_MOST_STEPS = 5000


def is_within(bond: Bond, groups: Groups) -> bool:
    """Whether both ends of a bond belong to one unit."""
    return not any(bond.offset) and any({bond.start, bond.end} <= set(group) for group in groups)


def own_hamiltonian(model: Model, group: tuple[int, ...]) -> Array:
    """The matrix of the terms that lie wholly within one unit."""
    spins = tuple(model.spins[site] for site in group)
    words = [(letters, (site,) * len(letters), value) for letters, site, value in model.site_terms]
    words += [
        (letters, bond[:2], value)
        for letters, bond, value in model.bond_terms
        if not any(bond.offset)
    ]
    matrix = np.zeros((dimension(spins),) * 2, complex)
    for letters, sites, value in words:
        if set(sites) <= set(group):
            matrix += value * word_matrix(spins, letters, tuple(map(group.index, sites)))
    return matrix


class Product(NamedTuple):
    """A product state on a magnetic cell, with its energy per site.

    `moments` holds (⟨X⟩, ⟨Y⟩, ⟨Z⟩) for each sublattice, and `states` a vector for each unit.
    """

    cell: MagneticCell
    energy: float
    moments: Reals
    states: list[Array]


class MeanField:
    """The mean-field equations of a model's units, on one or several magnetic cells at once.

    Arrays of moments are [start, site, letter], so that several starts are treated together. Their
    sites are the sublattices of the first cell, then those of the second, and so on.
    """

    def __init__(self, model: Model, groups: Groups, cells: Sequence[MagneticCell]) -> None:
        self._model, self._groups, self._cells = model, groups, cells
        self._own = [own_hamiltonian(model, group) for group in groups]
        self._sigma = [sigma(tuple(model.spins[site] for site in group)) for group in groups]
        size = model.lattice.cell_sites
        self._firsts = np.cumsum([0, *map(len, cells)])  # of each magnetic cell's crystal cells
        self._members = [size * np.arange(self._firsts[-1])[:, None] + group for group in groups]
        self.sites = size * int(self._firsts[-1])
        links = scipy.sparse.csr_array((3 * self.sites,) * 2)
        for bond, matrix in model.bond_matrices().items():
            if not is_within(bond, groups):
                reached = np.concatenate(
                    [
                        first + cell.numbers(np.array(cell.origins) + bond.offset)
                        for first, cell in zip(self._firsts, cells, strict=False)
                    ]
                )
                ends = size * np.arange(len(reached)) + bond.start, size * reached + bond.end
                pairs = scipy.sparse.csr_array((np.ones(len(reached)), ends), (self.sites,) * 2)
                links += scipy.sparse.kron(pairs, matrix)
        self._links = (links + links.T).tocsr()

    def fields(self, moments: Reals) -> Reals:
        """The coefficient b that the other units give to each site's X, Y and Z."""
        result: Reals = self._links @ moments.reshape(len(moments), -1).T
        return result.T.reshape(moments.shape)

    def hamiltonians(self, fields: Reals) -> list[Array]:
        """For each group, its units' matrices in these fields, as [start, crystal cell, ·, ·]."""
        return [
            own + np.tensordot(fields[:, members], matrices, 2)
            for own, members, matrices in zip(self._own, self._members, self._sigma, strict=True)
        ]

    def moments(self, states: list[Array]) -> Reals:
        """The moments of the states, which are [start, crystal cell, amplitude] for each group."""
        moments = np.empty((len(states[0]), self.sites, 3))
        for vectors, members, matrices in zip(states, self._members, self._sigma, strict=True):
            images = np.tensordot(vectors, matrices, (2, 3))
            moments[:, members] = (images * vectors.conj()[:, :, None, None]).sum(axis=-1).real
        return moments

    def ground_states(self, fields: Reals) -> list[Array]:
        """The lowest state of every unit in these fields."""
        return [np.linalg.eigh(matrices)[1][..., 0] for matrices in self.hamiltonians(fields)]

    def _products(self, states: list[Array]) -> list[list[Product]]:
        """The states as products, by magnetic cell and then by start."""
        moments, size = self.moments(states), self._model.lattice.cell_sites
        # Each bond is met from both of its ends.
        energies = (moments * self.fields(moments)).reshape(len(moments), -1, 3 * size).sum(-1) / 2
        for vectors, own in zip(states, self._own, strict=True):
            energies += (vectors.conj() * (vectors @ own.T)).sum(axis=-1).real
        return [
            [
                Product(
                    cell,
                    float(energies[start, first:stop].mean() + self._model.constant) / size,
                    moments[start, size * first : size * stop],
                    [vectors[start, at] for at in range(first, stop) for vectors in states],
                )
                for start in range(len(moments))
            ]
            for cell, (first, stop) in zip(
                self._cells, itertools.pairwise(self._firsts), strict=True
            )
        ]

    def descended(self, directions: Reals, steps: int = 120) -> list[list[Product]]:
        """Rough minima of the energy, from spins that first point along these directions."""
        moments = directions * np.tile(self._model.spins, self._firsts[-1])[:, None]
        # A weak field along the directions decides where the neighbours' fields cancel.
        states = self.ground_states(self.fields(moments) - 1e-3 * self._model.scale * directions)
        for mixing in np.repeat(_MIXING, steps // 2):
            change = self.moments(states) - moments
            moments = moments + mixing * change
            if np.abs(change).max() < 1e-6:
                break
            states = self.ground_states(self.fields(moments))
        return self._products(states)

    def self_consistent(self, start: list[Array], moments: Reals | None = None) -> Product:
        """The self-consistent state that grows out of these states of the units, on the one cell.

        The first fields are those of the `moments`, by default the states' own. Each unit follows
        the level that is most like its last state, even if another falls below it. The result thus
        keeps the symmetries of its start.
        """
        count = len(self._groups)
        states = [np.array(start[group::count])[None] for group in range(count)]
        current = self.moments(states) if moments is None else moments[None]
        mixing, last, driven = 0.5, np.zeros(current.size), np.zeros((0, current.size))
        for _ in range(_MOST_STEPS):
            matrices = self.hamiltonians(self.fields(current))
            states = list(map(self._followed, matrices, states))
            change = (self.moments(states) - current).ravel()
            # Where order is near, rounding would grow until it breaks a symmetry. So the moments
            # move only in directions in which they have once been driven by more than rounding.
            fresh = change - driven.T @ (driven @ change)
            if (length := np.linalg.norm(fresh)) > 1e-9:
                fresh -= driven.T @ (driven @ fresh)
                driven = np.vstack([driven, fresh / length])
            change = driven.T @ (driven @ change)
            if np.abs(change).max() < 1e-13:
                break
            if change @ last < -0.5 * last @ last:  # the steps overshoot
                mixing /= 2
            current, last = current + mixing * change.reshape(current.shape), change
        return self._products(states)[0][0]

    def _followed(self, matrices: Array, states: Array) -> Array:
        """Each state's normalised part in that level of its matrix which holds most of it."""
        energies, vectors = np.linalg.eigh(matrices)
        amplitudes = (vectors.conj() * states[..., None]).sum(axis=-2)
        nearest = np.take_along_axis(energies, np.abs(amplitudes).argmax(-1)[..., None], -1)
        amplitudes *= np.abs(energies - nearest) <= 1e-9 * self._model.scale
        amplitudes /= np.linalg.norm(amplitudes, axis=-1, keepdims=True)
        return real_if_possible((vectors * amplitudes[..., None, :]).sum(axis=-1))


def _on_cells(model: Model, groups: Groups, cell: MagneticCell | None) -> MeanField:
    """The equations on this cell, or on all small ones."""
    space = model.lattice.dimension
    cells = list(magnetic_cells(space, MOST_CELLS[space])) if cell is None else [cell]
    return MeanField(model, groups, cells)


def _random_directions(count: int, sites: int) -> Reals:
    directions = np.random.default_rng(0).normal(size=(count, sites, 3))
    result: Reals = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    return result


def _alternating(sites: int) -> Reals:
    """One start, along +z and -z in turn."""
    result: Reals = (-1.0) ** np.arange(sites)[None, :, None] * [0, 0, 1]
    return result


def rough_minima(model: Model, groups: Groups, cell: MagneticCell | None) -> list[list[Product]]:
    """Low product states from several seeded starts, on this cell or on each of all small ones.

    The starts point along ±z and ±x, along z with alternating and with random signs, and in random
    directions. Those along an axis come in opposite pairs, so that both domains are found.
    """
    equations = _on_cells(model, groups, cell)
    uniform = np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0]])[:, None]
    random = _random_directions(4, equations.sites)
    collinear = np.concatenate([_alternating(equations.sites), np.sign(random) * [0, 0, 1]])
    return equations.descended(
        np.concatenate([uniform.repeat(equations.sites, 1), collinear, -collinear, random])
    )


def lowest_product_energy(model: Model) -> float:
    """The least energy per site that a short search finds among product states of the units.

    By the variational principle, the infinite lattice's ground state lies no higher.
    """
    equations = _on_cells(model, model.reference.groups, None)
    starts = np.concatenate([_alternating(equations.sites), _random_directions(3, equations.sites)])
    minima = equations.descended(starts, steps=30)
    return min(product.energy for product in itertools.chain(*minima))
