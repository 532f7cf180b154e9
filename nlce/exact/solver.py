"""The exact ground state and one-particle states of a cluster."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg

from nlce import fermions
from nlce.arrays import Array, Integers, Reals
from nlce.exact.krylov import basis_limit, eigenstates
from nlce.exact.sectors import Orbits, commuting_reflections
from nlce.geometry.cluster import Cluster
from nlce.geometry.isometry import Permutation
from nlce.pauli import Hamiltonian, bare_states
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
    sites, bound = hamiltonian.sites, hamiltonian.norm_bound
    orbits = Orbits(sites, commuting_reflections(symmetries))
    even, odd = (0, 1) if hamiltonian.keeps_parity else (None, None)
    energies = np.empty(sites + 1 if excited else 1)
    states = np.empty((len(energies), 1 << sites), float if hamiltonian.is_real else complex)

    sector = orbits.sector(next(orbits.labels()), even)
    found, vectors = eigenstates(sector.matrix(hamiltonian), np.eye(1, sector.size), _lowest, bound)
    energies[0], states[0] = found[0], sector.expand(vectors[0])

    filled = 1
    flipped = bare_states(sites)[1:]
    for label in orbits.labels() if excited else ():
        sector = orbits.sector(label, odd)
        # One site per orbit gives all that the span has in this sector.
        seeds = np.flatnonzero(np.isin(flipped, sector.representatives, kind="table"))
        if len(seeds):
            guesses = np.array([sector.project(kicked(states[0], int(site))) for site in seeds])
            span = np.ascontiguousarray(scipy.linalg.qr(guesses.T, mode="economic")[0].T)
            choose = partial(_heaviest, len(seeds))
            found, vectors = eigenstates(sector.matrix(hamiltonian), span, choose, bound)
            for energy, vector in zip(found, vectors, strict=True):
                energies[filled], states[filled] = energy, sector.expand(vector)
                filled += 1
    return energies, states


def _lowest(energies: Reals, weights: Reals) -> Integers:
    return np.flatnonzero(weights > 1e-12)[:1]


def _heaviest(count: int, energies: Reals, weights: Reals) -> Integers:
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def exact_memory(cluster: Cluster, *, excited: bool = True) -> int:
    """Peak bytes of `solve_exactly`, estimated."""
    hamiltonian, sites = cluster.hamiltonian, cluster.sites
    if fermions.is_free(hamiltonian):
        return 1000 * sites**2
    number = 8 if hamiltonian.is_real else 16
    group = 2 ** len(commuting_reflections(cluster.symmetries))
    size = max(1, 2**sites // group // (2 if hamiltonian.keeps_parity else 1))
    block = -(-sites // group) if excited else 1
    matrix = size * len({word.flips for word, _ in hamiltonian.terms}) * (number + 4)
    basis = size * number * (min(basis_limit(size, block), 20 * block) + 6 * block + 16)
    states = 2**sites * number * (sites + 1 if excited else 1)
    return int(2**sites * 70 + states + max(matrix + max(matrix, basis), states))
