"""The total spin S: whether a Hamiltonian conserves it, and its value in given states."""

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.linear_algebra import inner
from nlce.models.pauli import Hamiltonian, Pauli


def has_uniform_field(hamiltonian: Hamiltonian) -> bool:
    """Whether every site feels the same field, which may be zero."""
    terms = dict(hamiltonian.terms)
    return all(
        len({terms.get(Pauli(letter, (site,)), 0.0) for site in range(hamiltonian.sites)}) == 1
        for letter in "XYZ"
    )


def conserves_spin(hamiltonian: Hamiltonian) -> bool:
    """Whether H is isotropic exchange in a uniform field, which splits multiplets but keeps S."""
    exchange = tuple(term for term in hamiltonian.terms if len(term[0].sites) > 1)
    isotropic = Hamiltonian(hamiltonian.sites, exchange).is_isotropic
    return bool(exchange) and isotropic and has_uniform_field(hamiltonian)


def definite_spins(states: Array) -> tuple[Reals, Array]:
    """The spins of degenerate states, given in rows, and the states turned to have those spins.

    S(S + 1) is the eigenvalue of S⁻S⁺ + Sz(Sz + 1). An approximate state gets the nearest value
    that the number of sites allows: an integer if it is even, and a half-integer if it is odd.
    """
    sites = states.shape[1].bit_length() - 1
    raised = np.zeros_like(states)
    for site in range(sites):
        shape = (len(states), -1, 2, 1 << site)
        raised.reshape(shape)[:, :, 0] += states.reshape(shape)[:, :, 1]
    sz = sites / 2 - np.bitwise_count(np.arange(states.shape[1]))
    matrix = inner(raised, raised) + inner(states, sz * (sz + 1) * states)
    # Only states that S² connects are mixed, so that each keeps its momentum and its parity.
    count, blocks = scipy.sparse.csgraph.connected_components(np.abs(matrix) > 1e-6)
    squares, turned = np.empty(len(states)), np.empty_like(states)
    for block in (np.flatnonzero(blocks == number) for number in range(count)):
        squares[block], turn = np.linalg.eigh(matrix[np.ix_(block, block)])
        turned[block] = turn.T @ states[block]
    least = sites % 2 / 2
    # S(S + 1) = square is solved by S = √(1/4 + square) - 1/2.
    steps = np.rint(np.sqrt(0.25 + np.abs(squares)) - 0.5 - least)
    return least + np.maximum(steps, 0), turned
