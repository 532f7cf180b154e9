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
from nlce.models.spins import sigma
from nlce.models.units.states import UnitStates
from nlce.subspace import Solution, Subspace

# The part of a guess in a symmetry sector is rounding if it is shorter than this.
_ABSENT = 1e-5
_IMAGES = 6
# X, Y and Z in terms of the real operators X + iY, X - iY and Z, each of which has one change of
# Sz.
_FROM_LADDER = np.array([[0.5, 0.5, 0], [-0.5j, 0.5j, 0], [0, 0, 1]])


class _Found(NamedTuple):
    """Levels of one Sz: energies, vectors in rows, their sectors' labels, and their purities."""

    energies: Reals
    vectors: Array
    labels: Integers
    weights: list[float]


def diagonalise_units(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], bare: UnitStates
) -> Solution:
    """The ground state, and the levels that lie most in the span of the particles made on it.

    A particle is made by turning one unit of the true ground state from its reference state into a
    flavour. As many levels are kept as there are such particles, Sz by Sz. The result holds their
    energies, their overlaps with the bare states, and each spin's amplitudes from the ground state.
    """
    terms, reflections = local_terms(hamiltonian, bare.spins), commuting_reflections(symmetries)
    images = _images(len(bare.spins), reflections)
    leaders, which = np.unique(images.min(axis=0), return_inverse=True)

    @cache
    def space(flips: int | None) -> tuple[Basis, SparseOperator, Orbits]:
        basis = Basis(bare.spins, flips)
        return (
            basis,
            SparseOperator(terms, basis),
            Orbits(len(bare.spins), reflections, basis.permuted),
        )

    home = space(bare.flips[0])[0]
    start = bare_vector(bare, 0, home)
    lowest_level = _levels(*space(home.flips)[1:], start[None], lowest)
    ground = lowest_level.vectors[0]
    ground /= np.sign(np.vdot(start, ground))  # the phase that `Subspace.ground_vector` gives it

    def matrices(found: _Found, basis: Basis) -> tuple[Reals, Array, Array, list[float]]:
        """The levels' parts of the subspace. Their vectors need not be kept after that."""
        # A reflection R takes a site to its orbit's leader, and σ there is R·σ·R. So the amplitudes
        # on the leaders give all others, up to the signs that R has in the two states.
        on_leaders = _transitions(found.vectors, basis, ground, home, leaders.tolist())
        used = np.array(list(itertools.product((0, 1), repeat=len(reflections))), int)[
            images.argmin(axis=0)
        ]
        signs = (-1) ** ((found.labels + lowest_level.labels) @ used.T)
        transitions = signs[..., None] * on_leaders[:, which]
        return found.energies, _overlaps(bare, found.vectors, basis), transitions, found.weights

    parts = [matrices(lowest_level, home)]
    for flips in dict.fromkeys(bare.flips[1:]):
        basis, operator, orbits = space(flips)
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


def _levels(operator: SparseOperator, orbits: Orbits, guesses: Array, choose: Choice) -> _Found:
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
    return _Found(np.concatenate(energies), vectors, np.array(labels, int), weights)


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
            operators = [((site,), _ladder(basis.spins[site])[number]) for site in sites]
            # A few images at a time take little memory, and still read the vectors seldom.
            for first in range(0, len(sites), _IMAGES):
                images = applied(operators[first : first + _IMAGES], ground, home, basis)
                amplitudes[:, first : first + _IMAGES, number] = inner(vectors, images)
    result: Array = amplitudes @ _FROM_LADDER.T
    return result


@cache
def _ladder(spin: int) -> Reals:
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
