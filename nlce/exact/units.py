"""The exact solver for a reference of units, in the true basis of their spins.

The steps are those of `nlce.exact.solver`. Where Sz is conserved, the ground state and each
flavour's levels are found among the states of their own Sz alone.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Cluster
from nlce.errors import SolverError
from nlce.exact.basis import Basis, basis_size
from nlce.exact.krylov import Choice, eigenstates, heaviest, lowest
from nlce.exact.local import applied
from nlce.exact.sectors import Orbits, commuting_reflections
from nlce.exact.sparse import SparseOperator, local_terms
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Hamiltonian
from nlce.models.spins import Spins, sigma
from nlce.models.units.states import UnitStates
from nlce.subspace import Solution, Subspace

# The part of a guess in a symmetry sector is rounding if it is shorter than this.
_ABSENT = 1e-5
_IMAGES = 6
# X, Y and Z in terms of the real operators X + iY, X - iY and Z, each of which has one change of
# Sz.
_FROM_LADDER = np.array([[0.5, 0.5, 0], [-0.5j, 0.5j, 0], [0, 0, 1]])


class Found(NamedTuple):
    """Levels of one Sz: energies, vectors in rows, their sectors' labels, and their purities."""

    energies: Reals
    vectors: Array
    labels: Integers
    weights: list[float]


class Spaces:
    """The bases of a cluster's spins at each Sz, with H on them and the orbits of its reflections.

    `leaders` holds one site of each orbit of sites. What holds for those gives all others.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, spins: Spins, symmetries: Sequence[Permutation]
    ) -> None:
        self._terms, self._spins = local_terms(hamiltonian, spins), spins
        self._reflections = commuting_reflections(symmetries)
        self._images = _images(len(spins), self._reflections)
        leaders, self._leader_of = np.unique(self._images.min(axis=0), return_inverse=True)
        self.leaders: list[int] = leaders.tolist()
        self._known: dict[int | None, tuple[Basis, SparseOperator, Orbits]] = {}

    def at(self, flips: int | None) -> tuple[Basis, SparseOperator, Orbits]:
        """The states with this many flips, or with any."""
        if flips not in self._known:
            basis = Basis(self._spins, flips)
            orbits = Orbits(len(self._spins), self._reflections, basis.permuted)
            self._known[flips] = basis, SparseOperator(self._terms, basis), orbits
        return self._known[flips]

    def on_all_sites(self, on_leaders: Array, labels: Integers) -> Array:
        """The amplitudes ⟨level|σ|ground⟩ as [level, site, operator], from those on the leaders.

        A reflection R takes a site to its leader, and σ there is R·σ·R. So the two differ by the
        signs that R has in the two states. `labels` holds the sums of their sectors' labels.
        """
        products = np.array(list(itertools.product((0, 1), repeat=len(self._reflections))), int)
        signs = (-1) ** (labels @ products[self._images.argmin(axis=0)].T)
        result: Array = signs[..., None] * on_leaders[:, self._leader_of]
        return result


def ground_level(spaces: Spaces, bare: UnitStates) -> Found:
    """The lowest level that overlaps the reference, with the phase of `Subspace.ground_vector`."""
    home, operator, orbits = spaces.at(bare.flips[0])
    start = bare_vector(bare, 0, home)
    found = _levels(operator, orbits, start[None], lowest)
    found.vectors[0] /= np.sign(np.vdot(start, found.vectors[0]))
    return found


def diagonalise_units(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], bare: UnitStates
) -> Solution:
    """The ground state, and the levels that lie most in the span of the particles made on it.

    A particle is made by turning one unit of the true ground state from its reference state into a
    flavour. As many levels are kept as there are such particles, Sz by Sz. The result holds their
    energies, their overlaps with the bare states, and each spin's amplitudes from the ground state.
    """
    spaces = Spaces(hamiltonian, bare.spins, symmetries)
    home, lowest_level = spaces.at(bare.flips[0])[0], ground_level(spaces, bare)
    ground = lowest_level.vectors[0]

    def matrices(found: Found, basis: Basis) -> tuple[Reals, Array, Array, list[float]]:
        """The levels' parts of the subspace. Their vectors need not be kept after that."""
        on_leaders = _transitions(found.vectors, basis, ground, home, spaces.leaders)
        transitions = spaces.on_all_sites(on_leaders, found.labels + lowest_level.labels)
        return found.energies, _overlaps(bare, found.vectors, basis), transitions, found.weights

    parts = [matrices(lowest_level, home)]
    for flips in dict.fromkeys(bare.flips[1:]):
        basis, operator, orbits = spaces.at(flips)
        wanted = [state for state in bare.excitations if bare.flips[state] == flips]
        parts.append(
            matrices(
                _levels(operator, orbits, created(bare, wanted, ground, home, basis), heaviest),
                basis,
            )
        )
    energies, overlaps, transitions, weights = zip(*parts, strict=True)
    subspace = Subspace(
        np.hstack(overlaps),
        np.diag(np.concatenate(energies)),
        np.eye(len(bare)),
        np.concatenate(transitions) if bare.particles else None,
        moments=transitions[0][0].real,
    )
    return Solution(subspace, subspace, purity=min(itertools.chain(*weights[1:]), default=None))


def _images(sites: int, reflections: list[Permutation]) -> Integers:
    """Where each product of the reflections takes each site, in the order of `Orbits.labels`."""
    images = np.arange(sites)[None]
    for reflection in reversed(reflections):
        images = np.vstack([images, np.array(reflection)[images]])
    return images


def _levels(operator: SparseOperator, orbits: Orbits, guesses: Array, choose: Choice) -> Found:
    """One level for each guess, chosen sector by sector by the weight in the guesses' span."""
    energies: list[Reals] = []
    labels: list[tuple[int, ...]] = []
    weights: list[float] = []
    vectors = np.empty(guesses.shape, guesses.dtype if operator.is_real else complex)
    for label in orbits.labels():
        if len(labels) >= len(guesses) or not (sector := orbits.sector(label, None)).size:
            continue
        span = orthonormal(sector.project(guesses), [], _ABSENT)
        first, labels = len(labels), labels + [label] * len(span)
        if len(span) and len(labels) <= len(guesses):
            [(levels, found)] = eigenstates(operator, [(sector, span)], choose)
            for row, vector in enumerate(found, first):
                vectors[row] = sector.expand(vector)
            energies.append(levels)
            weights += (np.linalg.norm(inner(found, span), axis=1) ** 2).tolist()
    if len(labels) != len(guesses):
        raise SolverError(
            "the cluster's ground state is too far from the reference for its particles to be told "
            "apart; weaken the couplings between units, or choose another [reference]"
        )
    return Found(np.concatenate(energies), vectors, np.array(labels, int), weights)


def bare_vector(bare: UnitStates, state: int, basis: Basis) -> Array:
    """Φ[state] in a basis that holds it."""
    codes, amplitudes = bare.product(
        state, list(map(basis.local_codes, bare.members)), of_qubits=False
    )
    vector = np.zeros(len(basis), amplitudes.dtype)
    vector[basis.places(codes)] = amplitudes
    return vector


def created(
    bare: UnitStates, states: Sequence[int], ground: Array, home: Basis, basis: Basis
) -> Array:
    """The guesses |flavour⟩⟨unit's ground state|·ground at these particles, as rows in `basis`.

    `ground` is a vector in the basis `home`, and any part along it is removed.
    """
    operators = []
    for unit, flavour in (bare.homes[state] for state in states):
        levels = bare.units[unit].states
        operators.append((bare.members[unit], np.outer(levels[flavour], levels[0].conj())))
    guesses = applied(operators, ground, home, basis)
    if basis.flips == home.flips:
        guesses -= np.outer(guesses @ ground.conj(), ground)
    return guesses


def _overlaps(bare: UnitStates, vectors: Array, basis: Basis) -> Array:
    """The matrix ⟨Φa|vector b⟩. A bare state of another Sz is orthogonal to them all."""
    overlaps = np.zeros((len(bare), len(vectors)), vectors.dtype if bare.is_real else complex)
    of_units = list(map(basis.local_codes, bare.members))
    for state in range(len(bare)):
        if bare.flips[state] == basis.flips:
            codes, amplitudes = bare.product(state, of_units, of_qubits=False)
            overlaps[state] = vectors[:, basis.places(codes)] @ amplitudes.conj()
    return overlaps


def _transitions(
    vectors: Array, basis: Basis, ground: Array, home: Basis, sites: Sequence[int]
) -> Array:
    """The amplitudes ⟨vector|σ|ground⟩ on these sites, as [vector, site, letter]."""
    amplitudes = np.zeros((len(vectors), len(sites), 3), complex)
    for number, gained_flips in enumerate((-1, 1, 0)):
        if basis.flips is None or home.flips is None or basis.flips - home.flips == gained_flips:
            operators = [((site,), ladder_matrices(basis.spins[site])[number]) for site in sites]
            # A few images at a time take little memory, and still read the vectors seldom.
            for first in range(0, len(sites), _IMAGES):
                images = applied(operators[first : first + _IMAGES], ground, home, basis)
                amplitudes[:, first : first + _IMAGES, number] = inner(vectors, images)
    result: Array = amplitudes @ _FROM_LADDER.T
    return result


@cache
def ladder_matrices(spin: int) -> Reals:
    """X + iY, X - iY and Z of one spin."""
    x, y, z = sigma((spin,))[0]
    return np.array([x + 1j * y, x - 1j * y, z]).real


def units_memory(cluster: Cluster, bare: UnitStates) -> int:
    """An estimate of the most bytes that `diagonalise_units` holds at once."""
    flips = bare.flips
    sectors = 2 ** len(commuting_reflections(cluster.symmetries))
    amplitude_bytes = 8 if cluster.is_real else 16
    # A row of H has about one entry for each site or bond whose terms flip spins.
    flipping = {word.sites for word, _ in cluster.spin_hamiltonian.terms if word.letters.strip("Z")}
    entries = len(flipping) * (1 + (max(bare.spins) > 1)) * (0.6 if bare.conserves_sz else 2)
    sizes = {count: basis_size(bare.spins, count) for count in flips}
    tables = 60 * sum(sizes.values())
    largest = 0.0
    for count, size in sizes.items():
        vectors = max(1, flips[1:].count(count))
        # A sector holds its matrix, two interleaved blocks, and a Krylov space of some 12 blocks.
        block = min(vectors, 2 * vectors / sectors + 1)
        sector = entries * (4 + amplitude_bytes) + 128 + 14 * block * amplitude_bytes
        largest = max(largest, size * (60 + 2 * vectors * amplitude_bytes + sector / sectors))
    return int(tables + largest)
