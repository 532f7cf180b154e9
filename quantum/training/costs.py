"""The cost functions that training minimises, each of which also gives its gradient.

A circuit U makes the states χa = U·Φa from the bare states. With Π the projector on their span,

trace = Σa ⟨χa|H|χa⟩, variance = Σa ‖(1 - Π)·H·χa‖².

The second is also called the residual. Both depend on the span alone, so the χ need not be
eigenstates (Sumeet, Hörmann and Schmidt, 2025).
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.isometry import Permutation
from nlce.models.bare_states import BareStates
from quantum.simulators.frame import States
from quantum.simulators.majorana import MajoranaSimulator
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Simulator


class Cost(Protocol):
    """A function of a circuit's angles that is least when the circuit makes the wanted states."""

    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        """The value and its gradient."""

    def residual(self, angles: Reals) -> float:
        """Σ ‖Hχ - its part in the span of the χ‖², which vanishes for an invariant subspace."""


class StateCost:
    """The cost of the subspace that some evolved states χ span.

    It is the trace Σ ⟨χ|H|χ⟩ or, with `variance`, the residual. States that a symmetry of the
    circuit maps onto each other contribute equally, so only the `starts` are simulated. `copies`
    lists every state of the span as (its row of `starts`, the symmetry that moves that row to it).
    """

    def __init__(
        self,
        simulator: Simulator,
        operator: Callable[[States], States],
        starts: States,
        copies: list[tuple[int, Permutation]],
        *,
        variance: bool = False,
    ) -> None:
        self._simulator, self._operator, self._starts = simulator, operator, starts
        self._copies, self._variance = copies, variance
        self._rows = np.array([row for row, _ in copies])
        self._counts = np.bincount(self._rows).astype(float)

    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        """The cost and its gradient, by the adjoint method.

        That method needs each state's cotangent, the cost's derivative by ⟨χ|. For the trace it is
        Hχ, and for the variance H·rest less a term from the projector, with rest = (1 - Π)·Hχ.
        """
        if not self._variance and isinstance(self._operator, Operator):
            return self._simulator.energy(angles, self._starts, self._operator, self._counts)
        states = self._simulator.evolve(angles, self._starts)
        images = self._operator(states)
        if self._variance:
            rest = self._outside(states, images)
            value = self._trace(rest, rest)
            # Σj ⟨χj|H|χi⟩·rest_j joins H·rest_i, since the projector moves with the states.
            matrix = self._all(states).overlaps(images)
            cotangents = self._operator(states.like(rest)).values
            cotangents -= matrix.T @ self._all(states.like(rest)).values
        else:
            cotangents = images.values
            value = self._trace(states.values, cotangents)
        return value, self._simulator.gradient(states, cotangents, self._counts)

    def residual(self, angles: Reals) -> float:
        states = self._simulator.evolve(angles, self._starts)
        rest = self._outside(states, self._operator(states))
        return self._trace(rest, rest)

    def states(self, angles: Reals) -> States:
        """All evolved states χ, in the order of `copies`."""
        return self._all(self._simulator.evolve(angles, self._starts))

    def _trace(self, bras: Array, kets: Array) -> float:
        """Σ Re⟨bra|ket⟩ over the whole span, in which each simulated row has several copies."""
        products = [np.vdot(bra, ket).real for bra, ket in zip(bras, kets, strict=True)]
        return float(self._counts @ products)

    def _all(self, states: States) -> States:
        """Every state of the span, from the simulated ones."""
        if len(self._copies) == len(states.odd):
            return states
        values = np.empty((len(self._copies), states.values.shape[1]), complex)
        for copy, (row, permutation) in zip(values, self._copies, strict=True):
            copy[:] = self._simulator.frame.moved(states.values[row], states.odd[row], permutation)
        return States(values, states.odd[self._rows])

    def _outside(self, states: States, images: States) -> Reals:
        """The part of each image Hχ that lies outside the span."""
        span = self._all(states)
        result: Reals = images.values - span.overlaps(images).T @ span.values
        return result


def bare_cost(
    simulator: Simulator, operator: Operator, bare: BareStates, states: range, *, variance: bool
) -> StateCost:
    """The cost of the U·Φa, for the bare states Φa with these numbers.

    Of the states that the circuit's symmetries map onto each other, only the first is simulated.
    """
    group, simulated, copies = simulator.circuit.symmetries, [], []
    for state in states:
        first = min(bare.moved(state, motion) for motion in group)
        if first == state:
            simulated.append(state)
        motion = next(motion for motion in group if bare.moved(first, motion) == state)
        copies.append((simulated.index(first), motion))
    # The states are encoded one at a time, to spare memory.
    encoded = [simulator.frame.encode(bare.vector(state)[None]) for state in simulated]
    starts = States(*map(np.concatenate, zip(*encoded, strict=True)))
    return StateCost(simulator, operator, starts, copies, variance=variance)


class MajoranaCost:
    """The cost of a free chain: its ground state's energy or variance, in polynomial time."""

    def __init__(self, simulator: MajoranaSimulator, *, variance: bool) -> None:
        self._simulator, self._variance = simulator, variance

    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        return self._simulator.cost(angles, variance=self._variance)

    def residual(self, angles: Reals) -> float:
        return self._simulator.cost(angles, variance=True)[0]
