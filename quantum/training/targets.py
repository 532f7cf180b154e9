"""What a circuit is trained for on one cluster: its costs, and the solution that it then gives.

There are two forms, which differ only in how they simulate the circuit.
"""

from functools import cache

import numpy as np

from nlce.arrays import Reals
from nlce.exact import fermions
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian
from nlce.subspace import Solution, purity, subspace_of
from quantum.circuit import Circuit
from quantum.simulators.frame import States
from quantum.simulators.majorana import MajoranaSimulator
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Cores, Simulator, frame_for, one_core
from quantum.training.costs import MajoranaCost, StateCost, bare_cost
from quantum.training.refine import refine

# The numbers of the bare states that a cost of the ground state alone evolves.
GROUND = range(1)


class StateTarget:
    """The states χa = U·Φa that a circuit U makes of the bare states, simulated as vectors."""

    def __init__(
        self, circuit: Circuit, hamiltonian: Hamiltonian, bare: BareStates, cores: Cores = one_core
    ) -> None:
        has_parity = hamiltonian.keeps_parity and bare.have_parity
        self.frame, self._bare = frame_for(circuit, parity=has_parity), bare
        self._simulator = Simulator(circuit, self.frame, cores)
        self._operator = Operator(hamiltonian, self.frame)
        self.cost = cache(self._cost)

    def _cost(self, states: range | None = None, *, variance: bool = False) -> StateCost:
        """The trace or the variance over the χ with these numbers, or over all of them."""
        chosen = range(len(self._bare)) if states is None else states
        return bare_cost(self._simulator, self._operator, self._bare, chosen, variance=variance)

    def states(self, ground_angles: Reals, angles: Reals) -> States:
        """χ0 from the `ground_angles`, and any states with a particle from the other `angles`."""
        parts = [self._cost(GROUND).states(ground_angles)]
        if self._bare.particles:
            parts.append(self._cost(self._bare.excitations).states(angles))
        return States(*map(np.concatenate, zip(*parts, strict=True)))

    def solution(self, ground_angles: Reals, angles: Reals) -> tuple[Solution, bool]:
        """Give the solution that these angles make, and whether other levels lie within its band.

        It holds ⟨Φa|χb⟩, ⟨χa|H|χb⟩ and ⟨χa|χb⟩, and the same for refined states, from which the
        solver error follows.
        """
        self.cost.cache_clear()  # refining needs the memory that the costs' states hold
        states = self.states(ground_angles, angles)
        matrix = states.overlaps(self._operator(states))
        vectors = self.frame.decode(states)
        subspace = subspace_of(self._bare, vectors, matrix)
        trained_purity = purity(self._bare, vectors, subspace)
        del vectors
        refined, refined_purity, crowded = refine(
            self.frame, self._operator, self._bare, states, subspace
        )
        solution = Solution(subspace, refined, purity=trained_purity, refined_purity=refined_purity)
        return solution, crowded


class MajoranaTarget:
    """The target of an open Ising chain, whose circuit is simulated as free fermions.

    A circuit that makes the ground state of free fermions also makes their one-particle states. So
    every cost is a multiple of the ground state's, and one set of angles serves them all.
    """

    def __init__(self, circuit: Circuit, hamiltonian: Hamiltonian, bare: BareStates) -> None:
        self._simulator = MajoranaSimulator(circuit, hamiltonian)
        self._hamiltonian, self._bare = hamiltonian, bare

    def cost(self, states: range | None = None, *, variance: bool = False) -> MajoranaCost:
        """The ground state's energy or variance, whichever `states` are asked for."""
        return MajoranaCost(self._simulator, variance=variance)

    def solution(self, ground_angles: Reals, angles: Reals) -> tuple[Solution, bool]:
        """The solution from the circuit's rotation of the Majorana operators; never crowded."""
        rotations = self._simulator.rotation(ground_angles), self._simulator.refined(ground_angles)
        subspace, refined = (
            fermions.gaussian_subspace(self._hamiltonian, rotation, self._bare)
            for rotation in rotations
        )
        return Solution(subspace, refined), False
