"""Spins of any length S: their matrices, and how qubits stand in for them.

A spin is named by the whole number 2S. In a term, the letters X, Y and Z stand for σ = 2·S, which
for a spin-1/2 are the Pauli matrices. Its basis states count the steps down from Sz = S, so that a
qubit's |0⟩ points up. In the basis of several spins, the first runs fastest.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, reduce

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.models.pauli import Hamiltonian, Pauli

LETTERS = "XYZ"
# The length 2S of each of some spins.
Spins = tuple[int, ...]


@cache
def sigma(spins: Spins) -> Array:
    """The matrices σ = 2·S of each of these spins in their joint basis, as [spin, letter, ·, ·]."""
    matrices = []
    for number, spin in enumerate(spins):
        steps = np.arange(1, spin + 1)
        raising = np.diag(np.sqrt(steps * (spin + 1 - steps)), 1)  # S⁺
        alone = (
            raising + raising.T,
            -1j * (raising - raising.T),
            np.diag(range(spin, -spin - 1, -2)),
        )
        before, after = (np.eye(dimension(part)) for part in (spins[:number], spins[number + 1 :]))
        matrices.append([np.kron(after, np.kron(matrix, before)) for matrix in alone])
    return np.array(matrices)


def dimension(spins: Iterable[int]) -> int:
    """The number of states of these spins."""
    return math.prod(spin + 1 for spin in spins)


@cache
def steps_down(spins: Spins) -> Integers:
    """Each basis state's S - Sz for each spin, as [state, spin]."""
    sizes = [spin + 1 for spin in spins]
    return np.array(np.unravel_index(np.arange(dimension(spins)), sizes, order="F")).T


@cache
def word_matrix(spins: Spins, letters: str, sites: tuple[int, ...]) -> Array:
    """The matrix of a word on these spins. Two letters on one site stand for (σa·σb + σb·σa)/2."""
    factors = [
        sigma(spins)[site, LETTERS.index(letter)]
        for letter, site in zip(letters, sites, strict=True)
    ]
    product: Array = reduce(np.matmul, factors, np.eye(dimension(spins), dtype=complex))
    result: Array = (product + product.conj().T) / 2
    return result


def real_if_possible(values: Array) -> Array:
    """The array without an imaginary part that is nothing but rounding."""
    is_real = np.abs(values.imag).max(initial=0) <= 1e-14 * np.abs(values).max(initial=0)
    return np.ascontiguousarray(values.real) if is_real else values


@cache
def qubits_of(spins: Spins) -> tuple[tuple[int, ...], ...]:
    """The 2S qubits that stand for each spin."""
    starts = itertools.accumulate(spins, initial=0)
    return tuple(tuple(range(first, stop)) for first, stop in itertools.pairwise(starts))


@cache
def into_qubits(spins: Spins) -> Reals:
    """The matrix [state of the qubits, state of the spins] that takes spins to their qubits.

    A spin that is n steps down is the equal sum of all states in which n of its qubits read 1.
    """
    result = np.ones((1, 1))
    for spin in spins:
        ones = np.bitwise_count(np.arange(1 << spin))[:, None] == np.arange(spin + 1)
        result = np.kron(ones / np.sqrt(ones.sum(axis=0)), result).astype(float)
    return result


def on_qubits(hamiltonian: Hamiltonian, spins: Spins) -> Hamiltonian:
    """The Hamiltonian of the qubits that stand for these spins, in which each σ is a sum of Paulis.

    The qubits of a spin also have states of a smaller total spin, which are no states of the model.
    A ferromagnetic coupling λ·(1 - σ·σ')/4 between each two of them vanishes on the true states,
    and lifts the others by λ·S or more. λ·S is the most energy that the spin's terms can hold.
    """
    if set(spins) == {1}:
        return hamiltonian
    qubits, terms, norms = qubits_of(spins), [], defaultdict(list)
    for word, coefficient in hamiltonian.terms:
        for site in set(word.sites):
            norms[site].append(abs(coefficient) * math.prod(spins[at] for at in word.sites))
        for chosen in itertools.product(*(qubits[site] for site in word.sites)):
            if len(set(chosen)) == len(chosen):
                terms.append((Pauli.on(word.letters, chosen), coefficient))
            elif len(set(word.letters)) == 1:  # a Pauli matrix squares to 1, and two anticommute
                terms.append((Pauli("", ()), coefficient))
    for site, spin in enumerate(spins):
        quarter = math.fsum(norms[site]) / (2 * spin)
        for pair in itertools.combinations(qubits[site], 2):
            terms.append((Pauli("", ()), quarter))
            terms += [(Pauli(2 * letter, pair), -quarter) for letter in LETTERS]
    return Hamiltonian.from_terms(sum(spins), terms)


def moving_qubits(permutation: Sequence[int], spins: Spins) -> tuple[int, ...]:
    """The permutation of the qubits that goes with a permutation of equally long spins."""
    return tuple(qubit for target in permutation for qubit in qubits_of(spins)[target])
