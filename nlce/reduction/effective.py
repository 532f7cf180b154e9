"""The one-particle effective Hamiltonian of a cluster."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nlce.arrays import Array
from nlce.errors import InputError, SolverError
from nlce.subspace import Subspace

Transformation = Literal["pcat", "sw"]


@dataclass(frozen=True)
class EffectiveHamiltonian:
    """A cluster's ground energy, and the N×N matrix of one particle measured from it.

    `conditioning` is the smallest singular value of the one-particle overlap over the largest:
    near zero, the matrix has lost precision. amplitudes[i, j] = ⟨particle i|Xj|ground state⟩.
    """

    ground_energy: float
    matrix: Array
    conditioning: float
    amplitudes: Array | None = None


def block_diagonalise(
    subspace: Subspace, transformation: Transformation = "pcat", *, real: bool = False
) -> EffectiveHamiltonian:
    """H_eff = V·diag(E - E0)·V†, V being the polar factor of the one-particle overlap X.

    PCAT first removes from X the ground state's admixture, which makes H_eff cluster-additive.
    Schrieffer-Wolff ("sw") does not. For a `real` model, any imaginary part is error and dropped.
    """
    energies, vectors = subspace.levels()
    if len(energies) == 1:
        return EffectiveHamiltonian(float(energies[0]), np.zeros((0, 0)), 1.0)
    a = subspace.overlap @ vectors
    x = a[1:, 1:]
    if transformation == "pcat":
        if a[0, 0] == 0:
            raise SolverError("the ground state has no overlap with |0…0⟩, so PCAT is undefined")
        x = x - np.outer(a[1:, 0], a[0, 1:]) / a[0, 0]
    left, singular, right = np.linalg.svd(x)
    v = left @ right
    amplitudes = None
    if subspace.transition is not None:
        amplitudes = v @ vectors[:, 1:].conj().T @ subspace.transition
    matrix = (v * (energies[1:] - energies[0])) @ v.conj().T
    return EffectiveHamiltonian(
        ground_energy=float(energies[0]),
        matrix=matrix.real if real else matrix,
        conditioning=float(singular[-1] / singular[0]) if singular[0] else 0.0,
        amplitudes=amplitudes.real if real and amplitudes is not None else amplitudes,
    )


def effective_hamiltonian(
    overlap: ArrayLike,
    hamiltonian: ArrayLike,
    metric: ArrayLike | None = None,
    *,
    transformation: Transformation = "pcat",
) -> EffectiveHamiltonian:
    """The effective Hamiltonian of N + 1 states χ from any solver.

    With Φ0 = |0…0⟩ and Φi = Xi Φ0, give overlap[a, b] = ⟨Φa|χb⟩, hamiltonian[a, b] = ⟨χa|H|χb⟩
    and, unless the χ are orthonormal, metric[a, b] = ⟨χa|χb⟩. Of the last two the Hermitian part
    is used, so they may carry noise.
    """
    if transformation not in ("pcat", "sw"):
        raise InputError(f'transformation must be "pcat" or "sw", not {transformation!r}')
    a = _square("overlap", overlap)
    h = _square("hamiltonian", hamiltonian, len(a))
    s = np.eye(len(a)) if metric is None else _square("metric", metric, len(a))
    h, s = (h + h.conj().T) / 2, (s + s.conj().T) / 2
    if np.linalg.eigvalsh(s)[0] <= 1e-14 * np.abs(s).max():
        raise InputError("metric is not positive definite: the states must be linearly independent")
    try:
        result = block_diagonalise(Subspace(a, h, s), transformation)
    except SolverError as error:
        raise InputError(f"overlap: {error}") from None
    if result.conditioning < 1e-14:
        raise InputError("overlap is singular: the states do not span the one-particle sector")
    return result


def _square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    try:
        matrix = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    if size is not None and len(matrix) != size:
        raise InputError(f"{name} must be {size}×{size} like overlap, but has shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinity")
    return matrix
