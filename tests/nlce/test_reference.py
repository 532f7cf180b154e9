"""The bare states as vectors and as circuits are the same states."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.models.pauli import permuted_states
from nlce.models.polarised import prepared
from tests.support import cluster

BARE = cluster((3,), J=0.2).bare_states()
VECTORS = np.array([BARE.vector(state) for state in range(len(BARE))])


def test_circuits_make_the_vectors():
    made = np.array([prepared(3, BARE.circuit(state)) for state in range(len(BARE))])
    assert_allclose(made, VECTORS, atol=1e-15)
    assert_allclose(BARE.overlaps(made), np.eye(4), atol=1e-15)


@pytest.mark.parametrize("phase", [1, -1, 1j, -1j])
def test_superpositions_have_their_phase(phase):
    for first, second in itertools.combinations(range(len(BARE)), 2):
        wanted = (VECTORS[first] + phase * VECTORS[second]) / np.sqrt(2)
        made = prepared(3, BARE.superposition(first, second, phase))
        assert abs(np.vdot(wanted, made)) == pytest.approx(1)


def test_a_permutation_of_sites_permutes_the_states():
    for permutation in itertools.permutations(range(3)):
        moved = VECTORS[[BARE.moved(state, permutation) for state in range(len(BARE))]]
        assert_allclose(moved[:, permuted_states(permutation)], VECTORS)
