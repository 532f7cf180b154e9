"""The bottom of a cluster's whole spectrum, against which the other methods are checked."""

import numpy as np
import scipy.sparse.linalg

from nlce.arrays import Reals
from nlce.exact.chebyshev import Chebyshev
from nlce.exact.sectors import Orbits
from nlce.models.pauli import Hamiltonian

_DENSE_SIZE = 300


def is_ising_in_a_field(hamiltonian: Hamiltonian) -> bool:
    """Whether H holds only X and XX terms and fields -h·Z with h > 0.

    In the X basis only the field is then off-diagonal, and it has one sign. So by the
    Perron-Frobenius theorem the ground state is unique and overlaps |0…0⟩.
    """
    return all(
        word.letters in ("X", "XX") or (word.letters == "Z" and coefficient < 0)
        for word, coefficient in hamiltonian.terms
    )


def two_lowest_energies(hamiltonian: Hamiltonian) -> Reals:
    """The ground energy and that of the next level, over all symmetry sectors."""
    # The two parities can lie too close together for the Lanczos method to tell them apart.
    parities = (0, 1) if hamiltonian.keeps_parity else (None,)
    return np.sort(np.concatenate([_lowest(hamiltonian, parity) for parity in parities]))[:2]


def _lowest(hamiltonian: Hamiltonian, parity: int | None) -> Reals:
    sector = Orbits(hamiltonian.sites, []).sector((), parity)
    if sector.size <= _DENSE_SIZE:
        return np.linalg.eigvalsh(sector.matrix(hamiltonian).toarray())[:2].astype(float)
    dtype = float if hamiltonian.is_real else complex
    apply = Chebyshev(hamiltonian, parity, [sector], dtype)
    # ARPACK's tolerance is relative to the eigenvalue, so the spectrum is moved away from zero.
    shift = 2 * hamiltonian.norm_bound
    operator = scipy.sparse.linalg.LinearOperator(
        (sector.size, sector.size),
        lambda vector: apply({0: vector.reshape(1, -1)}, centre=shift)[0][0],
        dtype=dtype,
    )
    start = np.random.default_rng(0).normal(size=sector.size)
    energies: Reals = scipy.sparse.linalg.eigsh(operator, 2, which="SA", v0=start, tol=1e-10)[0]
    return energies + shift
