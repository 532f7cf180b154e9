"""The exact ground state and one-particle states of a cluster."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import scipy.linalg

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.exact import fermions
from nlce.exact.krylov import eigenstates, heaviest, lowest
from nlce.exact.sectors import Orbits, commuting_reflections
from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Hamiltonian
from nlce.subspace import Solution, kicked, purity, subspace_of


def solve_exactly(cluster: Cluster, *, excited: bool = True) -> Solution:
    """Free fermions where the cluster allows it, otherwise diagonalization by sector."""
    hamiltonian = cluster.hamiltonian
    if fermions.is_free(hamiltonian):
        rotation = fermions.diagonalising_rotation(hamiltonian)
        subspace = fermions.gaussian_subspace(hamiltonian, rotation, excited=excited)
        return Solution(subspace, refined=subspace)
    return diagonalise(hamiltonian, cluster.symmetries, excited=excited)


def diagonalise(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], *, excited: bool = True
) -> Solution:
    """The ground state g, and the N levels with the most weight in the span of the Yi|g⟩.

    Neither the N lowest levels nor those nearest the bare states are the one-particle states.
    """
    energies, states = exact_states(hamiltonian, symmetries, excited=excited)
    subspace = subspace_of(states, np.diag(energies))
    return Solution(subspace, subspace, purity=purity(states, subspace) if excited else None)


def exact_states(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], *, excited: bool = True
) -> tuple[Reals, Array]:
    """Energies and state vectors, in rows, with the ground state first."""
    sites = hamiltonian.sites
    orbits = Orbits(sites, commuting_reflections(symmetries))
    even, odd = (0, 1) if hamiltonian.keeps_parity else (None, None)
    sector = orbits.sector(next(orbits.labels()), even)
    spans = [(sector, np.eye(1, sector.size))]
    found = eigenstates(hamiltonian, even, spans, lowest)
    ground = sector.expand(found[0][1][0])
    if excited:
        # One site per orbit gives all that the span has in a sector.
        guess = cache(partial(kicked, ground))
        for sector in (orbits.sector(label, odd) for label in orbits.labels()):
            flipped = sector.representatives[np.bitwise_count(sector.representatives) == 1]
            guesses = [sector.project(guess(int(state).bit_length() - 1)) for state in flipped]
            if guesses:
                span = scipy.linalg.qr(np.array(guesses).T, mode="economic", overwrite_a=True)[0]
                spans.append((sector, span.T))
        del guess
        found += eigenstates(hamiltonian, odd, spans[1:], heaviest)
    energies = np.concatenate([own for own, _ in found])
    states = np.empty((len(energies), 1 << sites), ground.dtype)
    vectors = (
        own.expand(v) for (own, _), (_, rows) in zip(spans, found, strict=True) for v in rows
    )
    for state, vector in zip(states, vectors, strict=True):
        state[:] = vector
    return energies, states


def exact_memory(cluster: Cluster, *, excited: bool = True) -> int:
    """Peak bytes of `solve_exactly`, estimated."""
    hamiltonian, sites = cluster.hamiltonian, cluster.sites
    if fermions.is_free(hamiltonian):
        return 1000 * sites**2
    number = 8 if hamiltonian.is_real else 16
    size = 2**sites // (2 if hamiltonian.keeps_parity else 1)
    group = 2 ** len(commuting_reflections(cluster.symmetries))
    count = -(-sites // group) if excited else 1 / group
    states = 2**sites * number * (sites + 1 if excited else 1)
    return int(2**sites * (40 + 20 * group) + max(11 * count * size * number, 2.5 * states))
