"""The one-particle effective Hamiltonian of a cluster, from the states that a solver found.

Eigenstates depend on a cluster's size, so clusters cannot be added up through them. The projective
cluster-additive transformation (PCAT) changes to a basis with one particle on each site. In it, the
matrix of two clusters that no bond joins is the direct sum of their matrices, as a linked-cluster
expansion needs.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nlce.arrays import Array, Reals
from nlce.errors import InputError, SolverError
from nlce.subspace import Subspace

Transformation = Literal["pcat", "sw"]
# A matrix is singular within rounding if its extreme singular values have a ratio below this.
_SINGULAR = 1e-14


@dataclass(frozen=True)
class EffectiveHamiltonian:
    r"""The ground energy of a cluster of N sites, and the Hamiltonian of one particle on it.

    Attributes:
        ground_energy: The energy $E_0$ of the whole cluster's ground state.
        matrix: The Hermitian matrix $H^{\mathrm{eff}}$, of shape (N, N), measured from $E_0$.
            Element `[i, j]` is the amplitude for the particle to hop from site j to site i, and the
            eigenvalues are the excitation energies.
        conditioning: A number from 0 to 1: the smallest singular value of the one-particle overlap
            $M$ over the largest. Near zero, `matrix` has lost precision.
        amplitudes: The amplitudes $\langle i \vert X_j \vert \Psi_0 \rangle$, of shape (N, N), with
            which a flip of site j in the ground state makes the particle on site i. They give the
            spectral weight. From `effective_hamiltonian` this is always None, because its three
            matrices do not determine them.
        moments: The mean values of X, Y and Z on each site in the ground state, of shape (N, 3).
            From `effective_hamiltonian` this is None too.
    """

    ground_energy: float
    matrix: Array
    conditioning: float
    amplitudes: Array | None = None
    moments: Reals | None = None


def block_diagonalise(
    subspace: Subspace, transformation: Transformation = "pcat", *, real: bool = False
) -> EffectiveHamiltonian:
    """Turn a solver's subspace into the effective Hamiltonian, H_eff = V·diag(E - E0)·V†.

    V is the unitary polar factor of the one-particle overlap M; `effective_hamiltonian` gives the
    equations and their source. V also takes the transition amplitudes from eigenstates to sites. A
    subspace of the ground state alone gives a 0×0 matrix. For a `real` model, any imaginary part is
    error and dropped.
    """
    energies, vectors = subspace.levels()
    if len(energies) == 1:
        return EffectiveHamiltonian(
            float(energies[0]), np.zeros((0, 0)), 1.0, None, subspace.moments
        )
    overlap = subspace.overlap @ vectors  # A, as [bare state, eigenstate]
    one_particle = overlap[1:, 1:]  # M, as [site, one-particle level]
    if transformation == "pcat":
        if overlap[0, 0] == 0:
            raise SolverError(
                "the ground state has no overlap with the reference, so PCAT is undefined"
            )
        one_particle = one_particle - np.outer(overlap[1:, 0], overlap[0, 1:]) / overlap[0, 0]
    left, singular, right = np.linalg.svd(one_particle)
    to_sites = left @ right  # V
    amplitudes = None
    if subspace.transition is not None:
        amplitudes = np.tensordot(to_sites @ vectors[:, 1:].conj().T, subspace.transition, 1)
        if real:  # of the three letters, Y alone is imaginary
            factors = np.array([1, 1j, 1]) if amplitudes.ndim == 3 else 1
            amplitudes = (amplitudes / factors).real * factors
    matrix = (to_sites * (energies[1:] - energies[0])) @ to_sites.conj().T
    return EffectiveHamiltonian(
        ground_energy=float(energies[0]),
        matrix=matrix.real if real else matrix,
        conditioning=float(singular[-1] / singular[0]) if singular[0] else 0.0,
        amplitudes=amplitudes,
        moments=subspace.moments,
    )


def effective_hamiltonian(
    overlap: ArrayLike,
    hamiltonian: ArrayLike,
    metric: ArrayLike | None = None,
    *,
    transformation: Transformation = "pcat",
) -> EffectiveHamiltonian:
    r"""Make a cluster's one-particle effective Hamiltonian from the states of any solver.

    On $N$ sites, the solver gives $N + 1$ states $\chi_a$ that span the ground state and the $N$
    one-particle states. They need be neither eigenstates nor orthonormal. They are compared with
    the bare states, $\Phi_0 = \vert 0 \dots 0 \rangle$ and $\Phi_i = X_i \Phi_0$.

    Diagonalising $H$ among the $\chi_a$ gives energies $E_b$, eigenstates $\Psi_b$ and overlaps
    $A_{ab} = \langle \Phi_a \vert \Psi_b \rangle$. The ground state $\Psi_0$ is the lowest that
    overlaps $\Phi_0$. The projective cluster-additive transformation (PCAT) removes its admixture
    from the one-particle block,

    $$
    M_{in} = A_{in} - \frac{A_{i0} A_{0n}}{A_{00}}, \qquad i, n = 1, \dots, N ,
    $$

    and takes the unitary matrix nearest to $M$ as the change from eigenstates to sites:

    $$
    V = M (M^\dagger M)^{-1/2}, \qquad
    H^{\mathrm{eff}} = V \operatorname{diag}(E_n - E_0) V^\dagger .
    $$

    PCAT is due to Hörmann and Schmidt, SciPost Physics 15, 097 (2023). This form follows Sumeet,
    Hörmann and Schmidt, *Quantum algorithm for one quasi-particle excitations in the thermodynamic
    limit via cluster-additive block-diagonalization* (2025), Secs. 3.3 and 4.3.2.

    Args:
        overlap: The matrix $\langle \Phi_a \vert \chi_b \rangle$, of shape (N + 1, N + 1). A factor
            common to all its elements does not matter.
        hamiltonian: The matrix $\langle \chi_a \vert H \vert \chi_b \rangle$, of the same shape.
            Only its Hermitian part is used, so it may carry noise.
        metric: The matrix $\langle \chi_a \vert \chi_b \rangle$, of the same shape, or None if the
            states are orthonormal. Only its Hermitian part is used.
        transformation: `"pcat"`, or `"sw"` for the Schrieffer-Wolff transformation. That lacks the
            second term of $M$, and is cluster-additive only where parity is conserved.

    Returns:
        The ground energy $E_0$, the complex matrix $H^{\mathrm{eff}}$ of shape (N, N), and the
            conditioning of $M$. Its `amplitudes` are None.

    Raises:
        InputError: If `transformation` is unknown; if the matrices are not square, of one size and
            finite; if `metric` is not positive definite; if $M$ is singular; or, with PCAT, if no
            state overlaps $\Phi_0$.
    """
    if transformation not in ("pcat", "sw"):
        raise InputError(f'transformation must be "pcat" or "sw", not {transformation!r}')
    overlap = _square("overlap", overlap)
    size = len(overlap)
    hamiltonian = _hermitian_part(_square("hamiltonian", hamiltonian, size))
    metric = _hermitian_part(np.eye(size) if metric is None else _square("metric", metric, size))
    if np.linalg.eigvalsh(metric)[0] <= _SINGULAR * np.abs(metric).max():
        raise InputError("metric is not positive definite: the states must be linearly independent")
    try:
        result = block_diagonalise(Subspace(overlap, hamiltonian, metric), transformation)
    except SolverError as error:
        raise InputError(f"overlap: {error}") from None
    if result.conditioning < _SINGULAR:
        raise InputError("overlap is singular: the states do not span the one-particle sector")
    return result


def _hermitian_part(matrix: Array) -> Array:
    result: Array = (matrix + matrix.conj().T) / 2
    return result


def _square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """The argument `name` as a complex matrix, refused unless square, finite and of this size."""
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
