"""The levels of one finite cluster, their errors, and how far two solutions of it lie apart."""

import numpy as np

from nlce.arrays import Reals
from nlce.models.pauli import Hamiltonian
from nlce.reduction.accuracy import ERROR_MARGIN, rounding
from nlce.reduction.effective import block_diagonalise
from nlce.subspace import Solution, Subspace


def level_energies(subspace: Subspace) -> Reals:
    """The ground energy, then the one-particle levels above it."""
    energies = subspace.levels()[0]
    return np.append(energies[0], energies[1:] - energies[0])


def level_errors(solution: Solution, hamiltonian: Hamiltonian) -> Reals:
    """The solver's error in each of `level_energies`, from how far refining moves them."""
    levels = level_energies(solution.subspace)
    if solution.is_exact or solution.refined is None:
        return np.full(len(levels), 0.0 if solution.is_exact else np.nan)
    shifts = np.abs(levels - level_energies(solution.refined))
    # A level can shift as much as the ground state does, or in the refinement swap places with a
    # neighbour, and so seem not to move. It therefore gets a share of the largest shift too.
    shares = np.append(0, np.full(len(levels) - 1, 0.1 * shifts.max()))
    errors: Reals = ERROR_MARGIN * shifts + shares + rounding(hamiltonian)
    return errors


def has_fallen_below(levels: Reals, exact: Reals, negligible: float) -> bool:
    """Whether a subspace holds levels that lie below the exact band.

    Both arrays are `level_energies`: the ground energy E0, then N excitation energies ωn. The trace
    of H in a subspace is (N + 1)·E0 + Σ ωn. If the band were the N lowest excitations, no subspace
    could have a smaller trace than the exact one. So a trace that is smaller, by more than
    `negligible` for each level, means that other levels have come in.
    """
    shortfall = len(levels) * (exact[0] - levels[0]) + (exact[1:] - levels[1:]).sum()
    return bool(shortfall > len(levels) * negligible)


def distance(one: Subspace, other: Subspace) -> Reals:
    """How far two solutions of a cluster lie apart, in the ground energy and in H_eff.

    The second number is the spectral norm of the difference between the effective Hamiltonians,
    which bounds the shift of every level. It is NaN without a band.
    """
    first, second = block_diagonalise(one), block_diagonalise(other)
    matrix_norm = np.linalg.norm(first.matrix - second.matrix, 2) if first.matrix.size else np.nan
    return np.array([abs(first.ground_energy - second.ground_energy), matrix_norm])
