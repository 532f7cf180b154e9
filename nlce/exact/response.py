"""The exact solver for a Green's function: the ground state, and the levels that spins reach."""

from collections.abc import Iterator

import numpy as np

from nlce.arrays import Array
from nlce.clusters.cluster import Cluster
from nlce.exact.basis import basis_size
from nlce.exact.lanczos import Lanczos, Seen
from nlce.exact.local import applied
from nlce.exact.sectors import Sector, commuting_reflections
from nlce.exact.solver import exact_memory, exact_states
from nlce.exact.sparse import SparseOperator
from nlce.exact.units import Found, Spaces, bare_vector, ground_level, ladder_matrices
from nlce.models.units.states import UnitStates
from nlce.poles import ALONG_Z, GAINED_SZ, LADDER, Poles, Response, probed_operators
from nlce.subspace import Solution, Subspace

STEPS = 32
# The check is made from this share of the steps.
_CHECKED_SHARE = 0.8


def exact_response(cluster: Cluster) -> Solution:
    """The ground state's energy and moments, and the poles of each sector by block Lanczos."""
    spaces = Spaces(cluster.spin_hamiltonian, cluster.spins, cluster.symmetries)
    level, flips, overlap = _ground(cluster, spaces)
    home, ground = spaces.at(flips)[0], level.vectors[0]
    probed = probed_operators(triplets=cluster.model.reference.triplets)
    means = np.zeros((1, len(spaces.leaders), 3), complex)
    poles, checks, is_exact = [], [], True
    for target, parity, operators in _targets(cluster, flips, ground):
        basis, hamiltonian, orbits = spaces.at(target)
        matrices = [
            ((site,), ladder_matrices(cluster.spins[site])[operator] * abs(LADDER[operator]).max())
            for site in spaces.leaders
            for operator in operators
        ]
        starts = applied(matrices, ground, home, basis)
        if target == flips:
            along = starts @ ground.conj()
            means[..., operators] = along.reshape(-1, len(operators))
            for start, mean in zip(starts, along, strict=True):
                start -= mean * ground
        columns = list(map(probed.index, operators))
        for label in orbits.labels():
            if (sector := orbits.sector(label, parity)).size:
                labels, versions = level.labels + np.array(label, int), []
                for seen in _levels_in(sector, hamiltonian, sector.project(starts)):
                    shape = len(seen.energies), len(spaces.leaders)
                    on_leaders = np.zeros((*shape, len(probed)), seen.amplitudes.dtype)
                    on_leaders[..., columns] = seen.amplitudes.reshape(*shape, len(columns))
                    amplitudes = spaces.on_all_sites(on_leaders, labels)
                    versions.append(Poles(seen.energies - level.energies, amplitudes))
                poles.append(versions[0])
                checks.append(versions[-1])
                is_exact &= len(versions) == 1
    moments = (spaces.on_all_sites(means, 0 * level.labels)[0] @ LADDER.conj()).real
    subspace = Subspace(np.array([[overlap]]), np.diag(level.energies), np.eye(1), None, moments)
    response = Response(Poles.joined(poles), None if is_exact else Poles.joined(checks))
    return Solution(subspace, subspace, response=response)


def _ground(cluster: Cluster, spaces: Spaces) -> tuple[Found, int | None, float]:
    """The ground state, the flips of the basis that it is given in, and its overlap with Φ0."""
    bare = cluster.bare_states(with_particles=False)
    if isinstance(bare, UnitStates):
        level, flips = ground_level(spaces, bare), bare.flips[0]
        start = bare_vector(bare, 0, spaces.at(flips)[0])
        return level, flips, float(abs(np.vdot(start, level.vectors[0])))
    energies, vectors = exact_states(cluster.hamiltonian, cluster.symmetries, bare)
    labels = np.zeros((1, len(commuting_reflections(cluster.symmetries))), int)
    return Found(energies, vectors, labels, []), None, float(abs(vectors[0, 0]))


def _has_parity(cluster: Cluster) -> bool:
    """Whether the spins are qubits, and both H and the reference have the parity ΠZ."""
    return (
        max(cluster.spins) == 1
        and cluster.spin_hamiltonian.keeps_parity
        and cluster.bare_states(with_particles=False).have_parity
    )


def _targets(
    cluster: Cluster, flips: int | None, ground: Array
) -> Iterator[tuple[int | None, int | None, list[int]]]:
    """Each number of flips and parity that ladder operators lead to, with those operators."""
    operators = list(probed_operators(triplets=cluster.model.reference.triplets))
    if flips is not None:
        for operator in operators:
            if 0 <= (target := flips - GAINED_SZ[operator]) <= sum(cluster.spins):
                yield target, None, [operator]
    elif _has_parity(cluster):
        parity = int(np.abs(ground).argmax()).bit_count() % 2
        yield None, 1 - parity, operators[:ALONG_Z]
        yield None, parity, [ALONG_Z]
    else:
        yield None, None, operators


def _levels_in(sector: Sector, hamiltonian: SparseOperator, starts: Array) -> list[Seen]:
    """The levels of one sector and, unless they are exact, those of fewer steps."""
    if sector.size <= STEPS * len(starts):  # the Krylov space would be no smaller
        energies, vectors = np.linalg.eigh(hamiltonian.matrix(sector).toarray())
        return [Seen(energies, vectors.conj().T @ starts.T)]
    starts = starts if hamiltonian.is_real else starts.astype(complex)
    apply = hamiltonian.polynomial([sector], starts.dtype.type)
    space = Lanczos(lambda block: apply({0: block})[0], starts, STEPS)
    return [space.levels()] + ([] if space.is_exhausted else [space.levels(_CHECKED_SHARE)])


def response_memory(cluster: Cluster) -> int:
    """An estimate of the most bytes that `exact_response` holds at once."""
    bare = cluster.bare_states(with_particles=False)
    flips = bare.flips[0] if isinstance(bare, UnitStates) else None
    sectors = 2 ** len(commuting_reflections(cluster.symmetries))
    amplitude_bytes = 8 if cluster.is_real else 16
    starts = min(cluster.sites, 1.5 * cluster.sites / sectors) * (3 if flips is None else 1)
    # Beside the start vectors in the whole basis, a sector holds its matrix and about six blocks.
    of_sector = 6 * starts * amplitude_bytes + 2 * cluster.sites * (4 + amplitude_bytes)
    of_state = 200 + starts * amplitude_bytes + of_sector / sectors
    tridiagonal = 4 * amplitude_bytes * (STEPS * starts) ** 2
    lanczos = basis_size(cluster.spins, flips) * of_state + tridiagonal
    return int(max(lanczos, exact_memory(cluster, bare)))
