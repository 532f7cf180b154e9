"""The costs, each with its gradient."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.isometry import Permutation
from quantum.simulators.frame import States
from quantum.simulators.majorana import MajoranaSimulator
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Simulator


class Cost(Protocol):
    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        """The value and its gradient."""

    def residual(self, angles: Reals) -> float:
        """Σ ‖Hχ - its part in the span of the χ‖², which vanishes for an invariant subspace."""


class StateCost:
    """tr H, or the residual variance, over the span of some evolved states.

    `copies` lists every state of the span as (row of `starts`, symmetry that moves it).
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
        self._counts = np.bincount(self._rows)[:, None].astype(float)

    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        states = self._simulator.evolve(angles, self._starts)
        images = self._operator(states)
        if self._variance:
            rest = self._outside(states, images)
            value = np.vdot(rest, self._counts * rest).real
            # Σj ⟨χj|H|χi⟩·rest_j joins H·rest_i, since the projector moves with the states.
            matrix = self._all(states).overlaps(images)
            cotangents = self._operator(states.like(rest)).values
            cotangents -= matrix.T @ self._all(states.like(rest)).values
            cotangents *= self._counts
        else:
            cotangents = images.values
            cotangents *= self._counts
            value = np.vdot(states.values, cotangents).real
        return float(value), self._simulator.gradient(states, cotangents)

    def residual(self, angles: Reals) -> float:
        states = self._simulator.evolve(angles, self._starts)
        rest = self._outside(states, self._operator(states))
        return float(np.vdot(rest, self._counts * rest).real)

    def states(self, angles: Reals) -> States:
        return self._all(self._simulator.evolve(angles, self._starts))

    def _all(self, states: States) -> States:
        if len(self._copies) == len(states.odd):
            return states
        values = np.empty((len(self._copies), states.values.shape[1]), complex)
        for copy, (row, permutation) in zip(values, self._copies, strict=True):
            copy[:] = self._simulator.frame.moved(states.values[row], states.odd[row], permutation)
        return States(values, states.odd[self._rows])

    def _outside(self, states: States, images: States) -> Reals:
        span = self._all(states)
        result: Reals = images.values - span.overlaps(images).T @ span.values
        return result


def bare_cost(
    simulator: Simulator, operator: Operator, *, ground: bool, excited: bool, variance: bool = False
) -> StateCost:
    """The cost of U·Φ0, of the U·Φi, or of both. One site per orbit is simulated."""
    group = simulator.circuit.symmetries
    indices, copies = ([0], [(0, group[0])]) if ground else ([], [])
    for site in range(simulator.circuit.sites if excited else 0):
        first = min(p[site] for p in group)
        if first == site:
            indices.append(1 << site)
        copies.append((indices.index(1 << first), next(p for p in group if p[first] == site)))
    starts = simulator.frame.basis_states(indices)
    return StateCost(simulator, operator, starts, copies, variance=variance)


class MajoranaCost:
    """The energy or variance of a free chain's ground state."""

    def __init__(self, simulator: MajoranaSimulator, *, variance: bool) -> None:
        self._simulator, self._variance = simulator, variance

    def __call__(self, angles: Reals) -> tuple[float, Reals]:
        return self._simulator.cost(angles, variance=self._variance)

    def residual(self, angles: Reals) -> float:
        return self._simulator.cost(angles, variance=True)[0]
