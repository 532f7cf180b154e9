"""The exact solver: a cluster's ground state and its one-particle states."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.exact import fermions
from nlce.exact.chebyshev import PauliOperator
from nlce.exact.krylov import eigenstates, heaviest, lowest
from nlce.exact.sectors import Orbits, Sector, commuting_reflections
from nlce.exact.units import diagonalise_units, units_memory
from nlce.geometry.isometry import Permutation
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian
from nlce.models.units.states import UnitStates
from nlce.subspace import Solution, purity, subspace_of


def solve_exactly(cluster: Cluster, bare: BareStates) -> Solution:
    """The exact levels that grow out of the bare states: as free fermions where possible.

    Polarised spins-1/2 are solved among all bit strings, on which H acts without a matrix. Units
    are solved in the basis of their spins at a fixed Sz, which needs a sparse one.
    """
    if isinstance(bare, UnitStates):
        return diagonalise_units(cluster.spin_hamiltonian, cluster.symmetries, bare)
    hamiltonian = cluster.hamiltonian
    if fermions.is_free(cluster):
        rotation = fermions.diagonalising_rotation(hamiltonian)
        subspace = fermions.gaussian_subspace(hamiltonian, rotation, bare)
        return Solution(subspace, refined=subspace)
    return diagonalise(hamiltonian, cluster.symmetries, bare)


def diagonalise(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], bare: BareStates
) -> Solution:
    """Solve a cluster with state vectors, by `exact_states`, and find its band's purity."""
    energies, states = exact_states(hamiltonian, symmetries, bare)
    subspace = subspace_of(bare, states, np.diag(energies))
    return Solution(subspace, subspace, purity=purity(bare, states, subspace))


def exact_states(
    hamiltonian: Hamiltonian, symmetries: Sequence[Permutation], bare: BareStates
) -> tuple[Reals, Array]:
    """Energies, and state vectors in rows: the ground state g, and then the band.

    g is the lowest level that overlaps the reference. The band is made of the N levels with the
    most weight in the span of the guesses at the N dressed particles, which are Yi|g⟩ for spins in
    a field. The N lowest levels would be wrong wherever states of several particles reach into the
    band. Each sector of parity and of the cluster's reflections is solved by itself.
    """
    reflections = commuting_reflections(symmetries)
    orbits = Orbits(hamiltonian.sites, reflections)
    even, odd = (0, 1) if hamiltonian.keeps_parity else (None, None)
    symmetric = orbits.sector(next(orbits.labels()), even)
    spans = [(symmetric, symmetric.project(bare.vector(0))[None])]
    found = eigenstates(PauliOperator(hamiltonian, even), spans, lowest)
    _, ground_rows = found[0]
    ground = symmetric.expand(ground_rows[0])
    if bare.particles:
        sectors = [orbits.sector(label, odd) for label in orbits.labels()]
        spans += _guessed_spans(bare, ground, sectors, reflections)
        found += eigenstates(PauliOperator(hamiltonian, odd), spans[1:], heaviest)
    energies = np.concatenate([levels for levels, _ in found])
    states = np.empty((len(energies), 1 << hamiltonian.sites), ground.dtype)
    vectors = (
        sector.expand(vector)
        for (sector, _), (_, rows) in zip(spans, found, strict=True)
        for vector in rows
    )
    for state, vector in zip(states, vectors, strict=True):
        state[:] = vector
    return energies, states


def _guessed_spans(
    bare: BareStates, ground: Array, sectors: list[Sector], reflections: list[Permutation]
) -> list[tuple[Sector, Array]]:
    """Each sector that holds a particle, with orthonormal rows for the guesses' part in it."""
    # Particles that a reflection relates have the same part in a sector, so one of them is enough.
    images = [{state} for state in bare.excitations]
    for reflection in reflections:
        images = [orbit | {bare.moved(state, reflection) for state in orbit} for orbit in images]
    leaders = sorted({min(orbit) for orbit in images})
    guess, spans = cache(lambda state: bare.dressed_guess(state, ground)), []
    for sector in sectors:
        inside = [state for state in leaders if sector.project(bare.vector(state)).any()]
        if inside:
            guesses = np.array([sector.project(guess(state)) for state in inside])
            span = scipy.linalg.qr(guesses.T, mode="economic", overwrite_a=True)[0]
            spans.append((sector, span.T))
    return spans


def exact_memory(cluster: Cluster, bare: BareStates) -> int:
    """An estimate of the most bytes that `solve_exactly` holds at once."""
    if isinstance(bare, UnitStates):
        return units_memory(cluster, bare)
    hamiltonian, sites = cluster.hamiltonian, cluster.sites
    if fermions.is_free(cluster):
        return 1000 * sites**2
    amplitude_bytes = 8 if hamiltonian.is_real else 16
    length = 2**sites // (2 if hamiltonian.keeps_parity else 1)
    sectors = 2 ** len(commuting_reflections(cluster.symmetries))
    # The Krylov spaces of all sectors together hold about 11 blocks of this many full vectors.
    block = math.ceil(bare.particles / sectors) or 1 / sectors
    krylov, results = 11 * block * length, 2.5 * len(bare) * 2**sites
    index_tables = 2**sites * (40 + 20 * sectors)  # of the orbits, and of each sector
    return int(index_tables + amplitude_bytes * max(krylov, results))
