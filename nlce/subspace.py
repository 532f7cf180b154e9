"""What every cluster solver hands over, and how it follows from state vectors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nlce.arrays import Array, Reals
from nlce.compiled import kernel
from nlce.models.pauli import bare_states

# A level with less of its weight in the span of the Yi|g⟩ no longer counts as one particle.
LEAST_PURITY = 0.75


@dataclass(frozen=True)
class Subspace:
    """The ground state and the N one-particle states, spanned by N + 1 states χ.

    overlap[a, b] = ⟨Φa|χb⟩ up to a common factor, hamiltonian[a, b] = ⟨χa|H|χb⟩ and
    metric[a, b] = ⟨χa|χb⟩. transition[a, j] = ⟨χa|Xj|g⟩, g being the state of `ground_vector`.
    A solver of the ground state alone gives them 1×1.
    """

    overlap: Array
    hamiltonian: Array
    metric: Array
    transition: Array | None = None

    def levels(self) -> tuple[Reals, Array]:
        """Energies, and the eigenstates' coefficients in the χ as columns.

        The lowest level that overlaps Φ0 comes first, and the rest ascend. A level of the other
        parity that falls below it thus shows as a negative gap.
        """
        energies, vectors = scipy.linalg.eigh(self.hamiltonian, self.metric)
        weights = np.abs(self.overlap[0] @ vectors)
        first = int(np.argmax(weights > 1e-6 * weights.max()))
        order = np.insert(np.delete(np.arange(len(energies)), first), 0, first)
        return energies[order], vectors[:, order]

    def ground_vector(self) -> Array:
        """The lowest state's coefficients, with the phase that makes ⟨Φ0|g⟩ positive."""
        vector = self.levels()[1][:, 0]
        amplitude = self.overlap[0] @ vector
        result: Array = vector * abs(amplitude) / amplitude if amplitude else vector
        return result


@dataclass(frozen=True)
class Solution:
    """A subspace and what is known of its errors.

    `refined` is a better subspace, whose distance from the first estimates the solver's error; an
    exact solver gives the subspace itself. `replicas` are copies from resampled shots.
    `purity` is the least weight that a one-particle state has in the span of the Yi|g⟩, and
    `refined_purity` the same for the refined subspace.
    """

    subspace: Subspace
    refined: Subspace | None = None
    replicas: tuple[Subspace, ...] = ()
    purity: float | None = None
    refined_purity: float | None = None

    @property
    def band_purity(self) -> float | None:
        """The best guess at the exact band's purity. A shallow circuit's own is too high."""
        return self.purity if self.refined_purity is None else self.refined_purity

    @property
    def is_exact(self) -> bool:
        return self.refined is self.subspace


def subspace_of(states: Array, hamiltonian: Array) -> Subspace:
    """The subspace of state vectors, one per row, given their Hamiltonian matrix."""
    sites = states.shape[1].bit_length() - 1
    overlap = states[:, bare_states(sites)[: len(states)]].T
    subspace = Subspace(overlap, hamiltonian, inner(states, states))
    if len(states) == 1:
        return subspace
    ground = subspace.ground_vector() @ states
    flipped = np.empty((sites, len(ground)), ground.dtype)
    for site in range(sites):
        _flip(ground, site, 1.0, flipped[site])
    return replace(subspace, transition=inner(states, flipped))


@kernel
def _flip(state: Array, site: int, sign: float, result: Array) -> None:
    """X on a site, with a sign where it then reads 1."""
    for x in range(len(state)):
        result[x] = state[np.uint64(x ^ 1 << site)] * (sign if x >> site & 1 else 1.0)


def inner(bras: Array, kets: Array) -> Array:
    """⟨bra a|ket b⟩ for states in rows, without a conjugated copy of either."""
    gemm = scipy.linalg.get_blas_funcs("gemm", (bras, kets))
    result: Array = gemm(1.0, bras.T, kets.T, trans_a=2)
    return result


def orthonormal(block: Array, basis: list[Array], smallest: float) -> Array:
    """Orthonormal rows for what `block` adds to a basis. Given a basis, it is overwritten.

    Directions shorter than `smallest` are dropped. The second pass removes the first's rounding.
    """
    for threshold in (smallest, 0.5):
        for earlier in basis:
            block -= inner(earlier, block).T @ earlier
        squares, vectors = np.linalg.eigh(inner(block, block))
        keep = squares > max(threshold**2, 1e-14 * squares[-1])
        block = (vectors[:, keep] / np.sqrt(squares[keep])).T @ block
        if not len(block):
            break
    return block


def kicked(ground: Array, site: int) -> Array:
    """i·Y|g⟩ less its part along |g⟩: a first guess at the dressed particle on a site."""
    vector = np.empty_like(ground)
    _flip(ground, site, -1.0, vector)
    if np.iscomplexobj(ground):  # a real state has no ⟨Y⟩
        vector -= ground * np.vdot(ground, vector)
    return vector


def purity(states: Array, subspace: Subspace) -> float:
    """The least weight that a one-particle eigenstate has in the span of the Yi|g⟩."""
    vectors = subspace.levels()[1]
    ground = vectors[:, 0] @ states
    guesses = np.empty((len(states) - 1, len(ground)), ground.dtype)
    for site in range(len(guesses)):
        guesses[site] = kicked(ground, site)
    amplitudes = inner(guesses, states) @ vectors[:, 1:]
    dual = np.linalg.pinv(inner(guesses, guesses), hermitian=True) @ amplitudes
    return float((amplitudes.conj() * dual).sum(axis=0).real.min())
