"""What every cluster solver hands to the reduction, and how it follows from state vectors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.linear_algebra import inner
from nlce.models.bare_states import BareStates
from nlce.poles import Response

# A level with less `purity` than this no longer counts as one particle.
LEAST_PURITY = 0.75


@dataclass(frozen=True)
class Subspace:
    """A cluster's ground state and its N one-particle states, as the span of N + 1 states χ.

    The χ need not be eigenstates, nor orthonormal. With Φ the bare states,

        overlap[a, b] = ⟨Φa|χb⟩, up to a common factor,
        hamiltonian[a, b] = ⟨χa|H|χb⟩,
        metric[a, b] = ⟨χa|χb⟩,
        transition[a, j] = ⟨χa|Xj|g⟩, where g is the state of `ground_vector` and j a site.

    A reference of units has all three letters in `transition`, as [a, j, letter]. `moments` holds
    ⟨g|X|g⟩, ⟨g|Y|g⟩ and ⟨g|Z|g⟩ as [site, letter], if they are known. A solver of the ground state
    alone gives 1×1 matrices, and no `transition`.
    """

    overlap: Array
    hamiltonian: Array
    metric: Array
    transition: Array | None = None
    moments: Reals | None = None

    def levels(self) -> tuple[Reals, Array]:
        """The energies of H within the span, and its eigenstates' coefficients in the χ as columns.

        The lowest level that overlaps Φ0 comes first, and the rest ascend. A level of the other
        parity that falls below it thus shows as a negative gap.
        """
        energies, vectors = scipy.linalg.eigh(self.hamiltonian, self.metric)
        weights = np.abs(self.overlap[0] @ vectors)
        first = int(np.argmax(weights > 1e-6 * weights.max()))
        order = np.insert(np.delete(np.arange(len(energies)), first), 0, first)
        return energies[order], vectors[:, order]

    @property
    def spans_bare_states(self) -> bool:
        """Whether orthonormal χ span the bare states themselves, to within 1%."""
        return bool(np.linalg.svdvals(self.overlap).min() >= 0.99)

    def ground_vector(self) -> Array:
        """The ground state's coefficients in the χ, with the phase that makes ⟨Φ0|g⟩ positive."""
        vector = self.levels()[1][:, 0]
        amplitude = self.overlap[0] @ vector
        result: Array = vector * abs(amplitude) / amplitude if amplitude else vector
        return result


@dataclass(frozen=True)
class Solution:
    """A subspace, and what is known of its errors.

    `refined` is a better subspace, whose distance from the first estimates the solver's error; an
    exact solver gives the subspace itself. `replicas` are copies of a measured subspace from
    resampled shots, whose spread is its statistical error. `purity` and `refined_purity` are what
    the function `purity` gives for the two subspaces, where the solver has their state vectors.
    The `response` is there if a Green's function was asked for.
    """

    subspace: Subspace
    refined: Subspace | None = None
    replicas: tuple[Subspace, ...] = ()
    purity: float | None = None
    refined_purity: float | None = None
    response: Response | None = None

    @property
    def band_purity(self) -> float | None:
        """The best guess at the exact band's purity. A shallow circuit overstates it."""
        return self.purity if self.refined_purity is None else self.refined_purity

    @property
    def has_strayed(self) -> bool:
        """Whether the subspace holds a level that is mostly not one particle."""
        return self.purity is not None and self.purity < LEAST_PURITY

    @property
    def is_exact(self) -> bool:
        """Whether an exact solver gave the subspace, so that it has no solver error."""
        return self.refined is self.subspace


def subspace_of(bare: BareStates, states: Array, hamiltonian: Array) -> Subspace:
    """The subspace of state vectors χ, one in each row, given their matrix ⟨χa|H|χb⟩."""
    subspace = Subspace(bare.overlaps(states), hamiltonian, inner(states, states))
    ground = subspace.ground_vector() @ states
    transition = bare.transitions(states, ground) if bare.particles else None
    return replace(subspace, transition=transition, moments=bare.moments(ground))


def dressed_guesses(bare: BareStates, ground: Array) -> Array:
    """The guess at each dressed particle, in rows: Yi|g⟩ for spins in a field."""
    guesses = np.empty((bare.particles, len(ground)), ground.dtype)
    for row, state in zip(guesses, bare.excitations, strict=True):
        row[:] = bare.dressed_guess(state, ground)
    return guesses


def purity(bare: BareStates, states: Array, subspace: Subspace) -> float | None:
    """How much the least pure level of the band is one particle, from 0 to 1.

    That is its weight in the span of the `dressed_guesses`. It falls where the band meets states of
    several particles and mixes with them. It is None if there is no band.
    """
    if not bare.particles:
        return None
    vectors = subspace.levels()[1]
    guesses = dressed_guesses(bare, vectors[:, 0] @ states)
    amplitudes = inner(guesses, states) @ vectors[:, 1:]
    # The guesses are not orthonormal, so the projector on their span holds their inverse metric.
    dual = np.linalg.pinv(inner(guesses, guesses), hermitian=True) @ amplitudes
    return float((amplitudes.conj() * dual).sum(axis=0).real.min())
