"""What can be measured: a trained circuit, with the matrices that are wanted of it."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from nlce.arrays import Array, Reals
from quantum.measurement.experiment import Experiment, Matrices
from quantum.training.costs import Cost


class Subject(Protocol):
    """A circuit at its trained `angles`. Sharing out shots and device training need no more."""

    @property
    def angles(self) -> Reals: ...

    def experiment(self, *, zne: bool) -> Experiment:
        """The circuits that measure the subject's matrices, with or without zero-noise copies."""

    def effect(self, matrices: Matrices) -> Array:
        """The numbers that the shots are to make precise, scaled so that errors add in squares."""

    def part(self, matrices: Matrices) -> Array:
        """The same, in a form that can be added up over the subjects of one point."""

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        """The circuits that measure the training cost at each of these sets of angles."""

    def costs(self, matrices: Matrices) -> Reals:
        """The cost as [resampled copy, set of angles], from the matrices of `cost_experiment`."""

    def simulated_cost(self) -> Cost:
        """The same cost on the simulator, whose curvature says which directions to probe."""


@runtime_checkable
class Weighted(Protocol):
    """A subject whose effect is each element of its matrices, times that of its `importance`."""

    @property
    def importance(self) -> Matrices: ...
