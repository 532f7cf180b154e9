"""The exact solver for a reference of units, in the true basis of their spins.

The steps are those of `nlce.exact.solver`. Where Sz is conserved, the ground state and each
flavour's levels are found among the states of their own Sz alone.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.errors import SolverError
from nlce.exact.basis import Basis, basis_size
from nlce.exact.krylov import eigenstates, heaviest, lowest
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
# X, Y and Z in terms of the real operators X + iY, X - iY and Z, each of which has one change of
# Sz.
_FROM_LADDER = np.array([[0.5, 0.5, 0], [-0.5j, 0.5j, 0], [0, 0, 1]])


def diagonalise_units(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], bare: UnitStates
) -> Solution:
    """The ground state, and the levels that lie most in the span of the particles made on it."""
    terms, reflections = local_terms(hamiltonian, bare.spins), commuting_reflections(symmetries)
    flips = bare.flips
    basis_of = cache(lambda count: Basis(bare.spins, count))
    orbits_of = cache(lambda count: Orbits(len(bare.spins), reflections, basis_of(count).permuted))

    home = basis_of(flips[0])
    start = bare_vector(bare, 0, home)
    sectors = (orbits_of(flips[0]).sector(label, None) for label in orbits_of(flips[0]).labels())
    sector = next(
        sector for sector in sectors if sector.size and np.linalg.norm(sector.project(start)) > 0.9
    )
    [(energy, [vector])] = eigenstates(
        SparseOperator(terms, home), [(sector, sector.project(start)[None])], lowest
    )
    ground = sector.expand(vector)
    amplitude = np.vdot(start, ground)
    ground = ground * (abs(amplitude) / amplitude)
    del sector, sectors, start

    energies, weights = [energy], []
    overlaps, transitions = (
        [_overlaps(bare, ground[None], home)],
        [_transitions(ground[None], home, ground, home)],
    )
    for count in dict.fromkeys(flips[1:]):
        basis, wanted = (
            basis_of(count),
            [state for state in bare.excitations if flips[state] == count],
        )
        guesses = created(bare, wanted, ground, home, basis)
        found, states, of_levels = _band(SparseOperator(terms, basis), orbits_of(count), guesses)
        del guesses
        energies.append(found)
        weights += of_levels
        overlaps.append(_overlaps(bare, states, basis))
        transitions.append(_transitions(states, basis, ground, home))
    transition = np.concatenate(transitions)
    subspace = Subspace(
        np.hstack(overlaps),
        np.diag(np.concatenate(energies)),
        np.eye(len(bare)),
        transition if bare.particles else None,
        moments=transition[0].real,
    )
    return Solution(subspace, subspace, purity=min(weights, default=None))


def _band(
    operator: SparseOperator, orbits: Orbits, guesses: Array
) -> tuple[Reals, Array, list[float]]:
    """The energies, vectors and weights of the levels with most weight in the guesses' span."""
    energies: list[Reals] = []
    weights: list[float] = []
    states = np.empty(guesses.shape, guesses.dtype if operator.is_real else complex)
    for label in orbits.labels():
        sector = orbits.sector(label, None)
        if (
            len(weights) < len(guesses)
            and sector.size
            and len(span := orthonormal(sector.project(guesses), [], _ABSENT))
        ):
            if len(weights) + len(span) > len(guesses):
                break
            [(levels, vectors)] = eigenstates(operator, [(sector, span)], heaviest)
            for row, vector in enumerate(vectors, len(weights)):
                states[row] = sector.expand(vector)
            energies.append(levels)
            weights += (np.linalg.norm(inner(vectors, span), axis=1) ** 2).tolist()
    if len(weights) != len(guesses):
        raise SolverError(
            "the cluster's ground state is too far from the reference for its particles to be told "
            "apart; weaken the couplings between units, or choose another [reference]"
        )
    return np.concatenate(energies), states, weights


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


def _transitions(vectors: Array, basis: Basis, ground: Array, home: Basis) -> Array:
    """The amplitudes ⟨vector|σ|ground⟩, as [vector, site, letter]."""
    amplitudes = np.zeros((len(vectors), len(basis.spins), 3), complex)
    for number, gained_flips in enumerate((-1, 1, 0)):
        if basis.flips is None or home.flips is None or basis.flips - home.flips == gained_flips:
            for site, spin in enumerate(basis.spins):
                x, y, z = sigma((spin,))[0]
                operator = (x + 1j * y, x - 1j * y, z)[number].real
                amplitudes[:, site, number] = inner(
                    vectors, applied([((site,), operator)], ground, home, basis)
                )[:, 0]
    result: Array = amplitudes @ _FROM_LADDER.T
    return result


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
