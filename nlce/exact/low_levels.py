"""The lowest levels of a cluster over all symmetry sectors, beside its reference."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Array
from nlce.clusters.cluster import Cluster
from nlce.exact.basis import Basis, basis_size
from nlce.exact.krylov import Levels
from nlce.exact.lowest import lowest_states
from nlce.exact.sectors import Orbits
from nlce.exact.sparse import SparseOperator, local_terms
from nlce.exact.units import bare_vector, created
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Hamiltonian
from nlce.models.units.mean_field import MeanField
from nlce.models.units.states import UnitStates
from nlce.subspace import dressed_guesses

# Up to this many rows, a dense solver finds two levels faster than the Lanczos method does.
_DENSE_SIZE = 250


class LowLevel(NamedTuple):
    """A level's energy, its weight in the reference, and that in the span of dressed particles."""

    energy: float
    reference_weight: float
    particle_weight: float


def low_levels(cluster: Cluster) -> list[LowLevel]:
    """Ascending levels, among which are the two lowest of all, with the model's whole energy."""
    bare, reference = cluster.bare_states(), cluster.model.reference
    if not isinstance(bare, UnitStates):
        return _of_polarised(cluster)
    # Only the triplets' member Sz = +1 is among the bare states. Reversing the field makes it the
    # lowest, and changes no energy. Without a field, each multiplet has a member at Sz = 0.
    zeeman = -abs(reference.zeeman) if reference.triplets else reference.zeeman
    steps = (0, 1) if reference.triplets and not zeeman else None
    return sorted(
        level._replace(energy=level.energy + cluster.constant + 2 * zeeman * sz)
        for sz, level in _by_sz(cluster.spin_hamiltonian, bare, steps)
    )


def _of_polarised(torus: Cluster) -> list[LowLevel]:
    """The two lowest levels, weighed against the reference once it has turned in the mean field."""
    model, reference = torus.model, torus.model.reference
    start = [reference.unit_state(site) for site in range(model.lattice.cell_sites)]
    relaxed = MeanField(model, reference.groups, [model.magnetic_cell]).self_consistent(start)
    product = reduce(np.kron, (relaxed.states[place.site] for place in reversed(torus.places)))
    energies, states = lowest_states(torus.hamiltonian, 2)
    weights = np.abs(states @ product.conj()) ** 2
    if energies[0] > relaxed.energy * torus.sites - 1e-7 * torus.hamiltonian.norm_bound:
        weights[0] = 1  # the product is a ground state, even if the solver has given another
    flips = orthonormal(dressed_guesses(torus.bare_states(), states[0]), [], 1e-7)
    return list(map(LowLevel, energies, weights, _weights(states, flips)))


@lru_cache(maxsize=16)
def _by_sz(
    hamiltonian: Hamiltonian, bare: UnitStates, steps: tuple[int, ...] | None
) -> list[tuple[int, LowLevel]]:
    """The lowest levels of each Sz, or of those `steps` above the reference's, with that step.

    A uniform field shifts whole sectors, so one solution serves a sweep of it.
    """
    terms, flips = local_terms(hamiltonian, bare.spins), bare.flips
    home, others = Basis(bare.spins, flips[0]), []
    if home.flips is not None:
        every = range(home.flips - sum(bare.spins), home.flips + 1)
        others = [(step, home.flips - step) for step in steps or every if step]
    found, start = [], bare_vector(bare, 0, home)
    for step, count in [(0, home.flips), *others]:
        basis = Basis(bare.spins, count) if step else home
        matrix = SparseOperator(terms, basis).matrix(
            Orbits(len(bare.spins), [], basis.permuted).sector((), None)
        )
        energies, states = _lowest(matrix, 1 if step else 2, None if step else start)
        reference_weights = particle_weights = np.zeros(len(energies))
        if not step:
            ground, reference_weights = states[0], _weights(states, start[None])
        if particles := [state for state in bare.excitations if flips[state] == count]:
            guesses = created(bare, particles, ground, home, basis)
            particle_weights = _weights(states, orthonormal(guesses, [], 1e-7))
        found += [
            (step, LowLevel(*level))
            for level in zip(energies, reference_weights, particle_weights, strict=True)
        ]
    return found


def _weights(states: Array, span: Array) -> Array:
    """Each state's weight in the span of orthonormal rows."""
    result: Array = (
        np.linalg.norm(inner(states, span), axis=1) ** 2 if len(span) else np.zeros(len(states))
    )
    return result


def _lowest(matrix: scipy.sparse.csr_array, count: int, start: Array | None) -> Levels:
    """The lowest levels of a matrix. Of degenerate ones, the first is that nearest to `start`."""
    size, bound = matrix.shape[0], abs(matrix).sum(axis=1).max() or 1.0
    if size <= _DENSE_SIZE:
        dense = matrix.toarray()
        if start is not None:
            dense = dense - 1e-10 * bound * np.outer(start, start.conj())
        energies, vectors = scipy.linalg.eigh(dense, subset_by_index=(0, min(count, size) - 1))
        return energies, vectors.T
    noise = np.random.default_rng(0).normal(size=size) / np.sqrt(size)
    first = noise if start is None else start + 0.1 * noise
    # The tolerance is relative to the eigenvalue, so the spectrum is moved away from zero.
    shifted = matrix - 2 * bound * scipy.sparse.eye_array(size)
    shifted = shifted.astype(np.result_type(shifted.dtype, first), copy=False)
    energies, vectors = scipy.sparse.linalg.eigsh(shifted, count, which="SA", v0=first, tol=1e-7)
    order = np.argsort(energies)
    return energies[order] + 2 * bound, vectors.T[order]


def low_levels_memory(cluster: Cluster) -> int:
    """An estimate of the most bytes that `low_levels` holds, for a reference of units."""
    bare = cluster.bare_states()
    assert isinstance(bare, UnitStates)
    size = basis_size(bare.spins, sum(bare.spins) // 2 if bare.conserves_sz else None)
    # Three copies of the matrix, the vectors of the Lanczos method, and the dressed particles.
    numbers = 3 * len(cluster.spin_hamiltonian.terms) + 40 + 3 * bare.particles
    return int(size * numbers * (8 if cluster.is_real else 16))
