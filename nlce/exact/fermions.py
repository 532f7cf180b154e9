"""Open Ising chains without a longitudinal field, as free fermions.

With the Majorana operators γ(2j) = (Π_{l<j} Zl)·Xj and γ(2j+1) = (Π_{l<j} Zl)·Yj,
Zj = -i·γ(2j)·γ(2j+1) and XjXj+1 = -i·γ(2j+1)·γ(2j+2). A Gaussian unitary U is the orthogonal
`rotation` R with U·γb·U† = Σa γa·R[a, b].

This is the Jordan-Wigner transformation. R is 2N×2N, so the cost is polynomial in the N sites.
"""

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.subspace import Subspace


def plane(word: Pauli) -> int | None:
    """The index p with word = -i·γ(p)·γ(p+1), or None if the word has no such form.

    A gate of that word rotates the two Majorana operators in their plane.
    """
    if word.letters == "Z":
        return 2 * word.sites[0]
    if word.letters == "XX" and word.sites[1] == word.sites[0] + 1:
        return 2 * word.sites[0] + 1
    return None


def is_free(cluster: Cluster) -> bool:
    """Whether it is a polarised open Ising chain: it has only Z, and XX on consecutive sites."""
    terms = cluster.spin_hamiltonian.terms
    return cluster.is_polarised and all(plane(word) is not None for word, _ in terms)


def coupling_matrix(hamiltonian: Hamiltonian) -> Reals:
    """The antisymmetric 2N×2N matrix K with H = (i/2)·Σ K[a, b]·γa·γb."""
    upper = np.zeros(2 * hamiltonian.sites - 1)
    for word, coefficient in hamiltonian.terms:
        upper[plane(word)] = -coefficient
    result: Reals = np.diag(upper, 1) - np.diag(upper, -1)
    return result


def diagonalising_rotation(hamiltonian: Hamiltonian) -> Reals:
    """The rotation that takes |0…0⟩ to the ground state.

    K links only even with odd operators. The singular value decomposition L·diag(ε)·Rᵀ of that N×N
    block therefore decouples H into modes of energy 2ε, if L rotates the even operators and R the
    odd ones.
    """
    coupling = coupling_matrix(hamiltonian)
    left, _, right = np.linalg.svd(coupling[0::2, 1::2])
    rotation = np.zeros_like(coupling)
    rotation[0::2, 0::2], rotation[1::2, 1::2] = left, right.T
    return rotation


def creators(rotation: Reals) -> Array:
    """The rotated fermions' creation operators, as a 2N×N matrix of coefficients in the γ.

    Column j holds U·cj†·U†, where cj† = (γ(2j) - iγ(2j+1))/2.
    """
    result: Array = (rotation[:, 0::2] - 1j * rotation[:, 1::2]) / 2
    return result


def gaussian_subspace(hamiltonian: Hamiltonian, rotation: Reals, bare: BareStates) -> Subspace:
    """The subspace of the states χa = U·Φa, for the Gaussian unitary U with this rotation.

    With C the matrix of `creators` and K the `coupling_matrix`, the one-body matrix is T =
    4i·C†·K·C. Then ⟨χ0|H|χ0⟩ = -tr(T)/2, and ⟨χi|H|χj⟩ = ⟨χ0|H|χ0⟩·δij + T[i, j]. Parity keeps χ0
    apart from the others. The overlaps are given in units of ⟨Φ0|χ0⟩.
    """
    modes = creators(rotation)
    one_body = 4j * modes.conj().T @ coupling_matrix(hamiltonian) @ modes
    ground = -np.trace(one_body).real / 2
    # Parity leaves no ⟨X⟩ or ⟨Y⟩, and ⟨Zj⟩ = -i·⟨γ(2j)·γ(2j+1)⟩.
    moments = np.outer((-4j * modes[0::2] * modes[1::2].conj()).sum(axis=1).real, [0.0, 0.0, 1.0])
    if not bare.particles:
        return Subspace(np.ones((1, 1)), np.array([[ground]]), np.eye(1), moments=moments)
    size = hamiltonian.sites + 1
    overlap, matrix = np.eye(size, dtype=complex), ground * np.eye(size, dtype=complex)
    # ⟨Φi|χj⟩/⟨Φ0|χ0⟩ inverts the particle-conserving part of the Bogoliubov transformation.
    overlap[1:, 1:] = np.linalg.inv((modes[0::2] + 1j * modes[1::2]).conj().T)
    matrix[1:, 1:] += one_body
    transition = np.vstack([np.zeros(size - 1), _transitions(modes)])
    return Subspace(overlap, matrix, np.eye(size), transition, moments)


def _transitions(modes: Array) -> Array:
    """The N×N amplitudes ⟨χi|Xj|χ0⟩, by Wick's theorem, from the `creators`.

    Xj is γ(2j) times the string of Z on all sites before j, so each amplitude is a Pfaffian. The
    string is absorbed one site at a time: its mean value gains the factor ⟨Z⟩ = -i·⟨γa γb⟩, and the
    remaining contractions are replaced by their Schur complement.
    """
    sites = modes.shape[1]
    pairs = 4 * modes @ modes.conj().T - np.eye(2 * sites)  # ⟨γa γb⟩ for a ≠ b
    outer = 2 * modes.conj().T  # ⟨χi|γb|χ0⟩
    string = 1.0 + 0j
    result = np.empty((sites, sites), complex)
    for site in range(sites):
        a, b = 2 * site, 2 * site + 1
        result[:, site] = string * outer[:, a]
        pivot = pairs[a, b]
        string *= -1j * pivot
        outer, pairs = (
            block + (np.outer(block[:, a], pairs[b]) - np.outer(block[:, b], pairs[a])) / pivot
            for block in (outer, pairs)
        )
    return result
