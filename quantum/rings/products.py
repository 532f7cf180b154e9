"""The product states from which a ground state is sought when |0…0⟩ does not lead to it."""

import numpy as np

from nlce.exact.spin import has_uniform_field
from nlce.models.pauli import Hamiltonian, bit_signs


def flip_counts(hamiltonian: Hamiltonian) -> range:
    """The numbers of flipped spins that are worth a start, given a field h ≥ 0 along Z."""
    sites = hamiltonian.sites
    if hamiltonian.is_isotropic:  # every multiplet has a member at Sz = 0
        return range(sites // 2, sites // 2 + 1)
    # Time reversal takes n flips to N - n and changes only the field's energy. So in a uniform
    # field, a state with more than half of its spins flipped has a partner below it.
    return range((sites + 1) // 2 + 1 if has_uniform_field(hamiltonian) else sites + 1)


def classical_minimum(hamiltonian: Hamiltonian, flips: int) -> list[int]:
    """The flipped sites of the Z-basis state of least ⟨H⟩ that has this many flips."""
    states = np.arange(1 << hamiltonian.sites)
    states = states[np.bitwise_count(states) == flips]
    energies = np.zeros(len(states))
    for word, coefficient in hamiltonian.terms:
        if not word.flips:
            energies += coefficient * bit_signs(states, word.signs)
    ties = states[energies <= energies.min() + 1e-12 * hamiltonian.norm_bound]
    # Among equals, flips that lie apart have the most room to lower their energy by hopping.
    aligned = np.zeros(len(ties))
    for first, second in hamiltonian.bonds:
        aligned += bit_signs(ties, 1 << first | 1 << second)
    best = int(ties[aligned.argmin()])
    return [site for site in range(hamiltonian.sites) if best >> site & 1]
