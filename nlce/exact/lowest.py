"""The bottom of a cluster's whole spectrum, against which the other methods are checked."""

import numpy as np
import scipy

from nlce.arrays import Reals
from nlce.exact.chebyshev import Chebyshev
from nlce.exact.krylov import DENSE_SIZE, Levels
from nlce.exact.sectors import Orbits
from nlce.models.pauli import Hamiltonian


def is_ising_in_a_field(hamiltonian: Hamiltonian) -> bool:
    """Whether H holds only X and XX terms and fields -h·Z with h > 0.

    In the X basis only the field is then off-diagonal, and it has one sign. So by the
    Perron-Frobenius theorem the ground state is unique and overlaps |0…0⟩.
    """
    return all(
        word.letters in ("X", "XX") or (word.letters == "Z" and coefficient < 0)
        for word, coefficient in hamiltonian.terms
    )


def lowest_energy(hamiltonian: Hamiltonian) -> float:
    """The ground energy over all symmetry sectors."""
    energies, _ = lowest_states(hamiltonian, 1)
    return float(energies[0])


def two_lowest_energies(hamiltonian: Hamiltonian) -> Reals:
    """The ground energy and that of the next level, over all symmetry sectors."""
    # The two parities can lie too close together for the Lanczos method to tell them apart.
    parities = (0, 1) if hamiltonian.keeps_parity else (None,)
    # The tolerance is relative to the eigenvalue, so the spectrum is moved away from zero.
    shift = 2 * hamiltonian.norm_bound
    energies = [
        lowest_states(hamiltonian, 2, parity, shift=shift, tolerance=1e-10, with_vectors=False)[0]
        for parity in parities
    ]
    return np.sort(np.concatenate(energies))[:2]


def lowest_states(
    hamiltonian: Hamiltonian,
    count: int,
    parity: int | None = None,
    *,
    shift: float = 0.0,
    tolerance: float = 1e-9,
    with_vectors: bool = True,
) -> Levels:
    """The `count` lowest energies, ascending, and their eigenvectors in rows.

    The search covers all 2^N states, or those of one `parity`, in whose basis the vectors then are.
    A small matrix is diagonalised whole. A large one is left to the Lanczos method (ARPACK), which
    works on H - `shift` to a relative `tolerance`, and may list a degenerate level only once.
    Without `with_vectors`, the array of vectors has no rows.
    """
    sector = Orbits(hamiltonian.sites, []).sector((), parity)
    size = sector.size
    no_vectors = np.empty((0, size))
    if size <= DENSE_SIZE:
        matrix = sector.matrix(hamiltonian).toarray()
        if not with_vectors:
            return np.linalg.eigvalsh(matrix)[:count].astype(float), no_vectors
        energies, vectors = np.linalg.eigh(matrix)
        return energies[:count], vectors.T[:count]
    dtype = float if hamiltonian.is_real else complex
    apply = Chebyshev(hamiltonian, parity, [sector], dtype)
    operator = scipy.sparse.linalg.LinearOperator(
        (size, size),
        lambda vector: apply({0: vector.reshape(1, -1)}, centre=shift)[0][0],
        dtype=dtype,
    )
    start = np.random.default_rng(0).normal(size=size)
    energies, vectors = scipy.sparse.linalg.eigsh(
        operator, count, which="SA", v0=start, tol=tolerance
    )
    order = np.argsort(energies)
    return energies[order] + shift, vectors.T[order] if with_vectors else no_vectors


def lanczos_memory(hamiltonian: Hamiltonian, free_sites: int) -> int:
    """An estimate of the most bytes that `lowest_states` holds, on 2^free_sites basis states."""
    bytes_per_state = 300 if hamiltonian.is_real else 550
    return bytes_per_state << free_sites
