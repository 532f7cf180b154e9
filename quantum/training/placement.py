"""Where the states of a trained circuit lie in the exact spectrum of their cluster."""

import numpy as np

from nlce.arrays import Reals
from nlce.exact.sectors import Orbits
from nlce.exact.spectrum import lowest_levels
from nlce.linear_algebra import inner, orthonormal
from nlce.models.bare_states import BareStates
from quantum.training.starts import Trained
from quantum.training.targets import StateTarget


def placement(trained: Trained, bare: BareStates) -> tuple[Reals, Reals]:
    """The lowest exact energies, and the weight that each of those levels has in the trained span.

    Three times as many levels are taken as there are trained states. A perfect circuit gives the
    weight 1 to the ground state and to the band, and 0 to every other level.
    """
    hamiltonian = trained.cluster.hamiltonian
    target = StateTarget(trained.circuit, hamiltonian, bare)
    states = target.frame.decode(target.states(trained.ground, trained.angles))
    matrix = Orbits(hamiltonian.sites, []).sector((), None).matrix(hamiltonian)
    energies, vectors = lowest_levels(matrix, 3 * len(states))
    return energies, np.linalg.norm(inner(vectors, orthonormal(states, [], 1e-7)), axis=1) ** 2
