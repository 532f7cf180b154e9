"""A circuit on a cluster, in the form that simulates it fastest: its costs and its subspace."""

from functools import cache

import numpy as np

from nlce.arrays import Reals
from nlce.exact import fermions
from nlce.models.pauli import Hamiltonian
from nlce.subspace import Solution, purity, subspace_of
from quantum.circuit import Circuit
from quantum.simulators.frame import States
from quantum.simulators.majorana import MajoranaSimulator
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Cores, Simulator, frame_for, one_core
from quantum.training.costs import MajoranaCost, StateCost, bare_cost
from quantum.training.refine import refine


class StateTarget:
    def __init__(self, circuit: Circuit, hamiltonian: Hamiltonian, cores: Cores = one_core) -> None:
        self.frame = frame_for(circuit, parity=hamiltonian.keeps_parity)
        self._simulator = Simulator(circuit, self.frame, cores)
        self._operator = Operator(hamiltonian, self.frame)
        self.cost = cache(self._cost)

    def _cost(self, *, ground: bool, excited: bool, variance: bool) -> StateCost:
        parts = {"ground": ground, "excited": excited, "variance": variance}
        return bare_cost(self._simulator, self._operator, **parts)

    def states(self, ground: Reals, angles: Reals | None) -> States:
        """χ0 from the `ground` angles, and the χi from the others, if any."""
        parts = [self._cost(ground=True, excited=False, variance=False).states(ground)]
        if angles is not None:
            parts.append(self._cost(ground=False, excited=True, variance=False).states(angles))
        return States(*map(np.concatenate, zip(*parts, strict=True)))

    def solution(self, ground: Reals, angles: Reals | None) -> tuple[Solution, bool]:
        """The solution, and whether levels of other kinds lie within the band."""
        self.cost.cache_clear()
        states = self.states(ground, angles)
        matrix = states.overlaps(self._operator(states))
        full = self.frame.decode(states)
        subspace = subspace_of(full, matrix)
        weight = None if angles is None else purity(full, subspace)
        del full
        better, better_weight, crowded = refine(self.frame, self._operator, states, subspace)
        return Solution(subspace, better, purity=weight, refined_purity=better_weight), crowded


class MajoranaTarget:
    """Every cost is a multiple of the ground state's, so one unitary serves them all."""

    def __init__(self, circuit: Circuit, hamiltonian: Hamiltonian) -> None:
        self._simulator, self._hamiltonian = MajoranaSimulator(circuit, hamiltonian), hamiltonian

    def cost(self, *, ground: bool, excited: bool, variance: bool) -> MajoranaCost:
        return MajoranaCost(self._simulator, variance=variance)

    def solution(self, ground: Reals, angles: Reals | None) -> tuple[Solution, bool]:
        subspace, better = (
            fermions.gaussian_subspace(self._hamiltonian, rotation, excited=angles is not None)
            for rotation in (self._simulator.rotation(ground), self._simulator.refined(ground))
        )
        return Solution(subspace, better), False
