"""Slow, obvious twins: Kronecker products and full diagonalization."""

from functools import reduce

import numpy as np

LETTERS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def word_matrix(letters, places, sites):
    letter_at = dict(zip(places, letters, strict=True))
    return reduce(np.kron, [LETTERS[letter_at.get(site, "I")] for site in reversed(range(sites))])


def matrix(hamiltonian):
    return sum(c * word_matrix(*word, hamiltonian.sites) for word, c in hamiltonian.terms)


def one_particle_states(hamiltonian):
    """Energies and columns: the ground state, then the N levels heaviest in the span of Yi|g⟩."""
    sites = hamiltonian.sites
    energies, vectors = np.linalg.eigh(matrix(hamiltonian))
    kicks = np.array([word_matrix("Y", [i], sites) @ vectors[:, 0] for i in range(sites)]).T
    span = np.linalg.qr((vectors.conj().T @ kicks)[1:])[0]
    keep = [0, *np.sort(1 + np.argsort(-np.linalg.norm(span, axis=1))[:sites])]
    return energies[keep], vectors[:, keep]


def solver_matrices(hamiltonian):
    """The overlap and the Hamiltonian that an exact solver would hand over."""
    energies, vectors = one_particle_states(hamiltonian)
    return vectors[[0, *(1 << site for site in range(hamiltonian.sites))]], np.diag(energies)


def ring_levels(hamiltonian):
    """For each m, the levels of a ring at k = 2πm/N, where Σ exp(ikj)·Xj|0…0⟩ lies."""
    sites, full = hamiltonian.sites, matrix(hamiltonian)
    states = np.arange(1 << sites)
    shift = np.eye(len(states))[:, (states << 1 | states >> (sites - 1)) % len(states)]
    powers = [np.linalg.matrix_power(shift, n) for n in range(sites)]
    found = []
    for m in range(sites):
        waves = np.exp(2j * np.pi * m * np.arange(sites) / sites)
        weights, vectors = np.linalg.eigh(np.tensordot(waves, powers, 1) / sites)
        basis = vectors[:, weights > 0.5]
        found.append(np.linalg.eigvalsh(basis.conj().T @ full @ basis))
    return found
