"""All the sums that one result needs: for its value, its lower orders, and each of its errors."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from nlce.arrays import Array
from nlce.clusters.cluster import Cluster
from nlce.poles import Poles
from nlce.reduction.convergence import Milestones
from nlce.reduction.expansion import Expansion
from nlce.reduction.limit import Quantity
from nlce.reduction.truncation import Habit, rms
from nlce.subspace import Solution, Subspace

_MARGIN = 1.2
_WITHIN_ONE_DEVIATION = 0.683
_T = TypeVar("_T")
# The simulated solutions of the clusters, and any measured ones.
Solutions = tuple[Mapping[Cluster, Solution], Mapping[Cluster, Solution]]


class Parts(NamedTuple, Generic[_T]):
    """What a solution adds to a sum: its `value`, any `check` of it, and its resampled copies."""

    value: _T
    check: _T | None
    replicas: tuple[_T, ...]


def poles_of(solution: Solution) -> Parts[Poles]:
    assert solution.response
    return Parts(solution.response.poles, solution.response.check, solution.response.replicas)


def subspaces_of(solution: Solution) -> Parts[Subspace]:
    return Parts(solution.subspace, solution.refined, solution.replicas)


def spread(copies: Array, value: Array) -> Array:
    """The distance from a value within which 68% of its copies[copy, ...] lie.

    For a normal distribution that is the standard deviation. But a copy that strays very far can
    give a band of any energy, or none, and must not decide the error alone. If a third of the
    copies are NaN, so is the spread.
    """
    distances = np.sort(np.abs(copies - value), axis=0)  # NaN comes last
    result: Array = distances[int(_WITHIN_ONE_DEVIATION * len(copies))]
    return result


class Versions(Generic[_T]):
    """The `summands` of a result, each an order with the poles or the subspaces of its clusters.

    They are known by their numbers. `value` is the last order as it was solved or measured, and
    `replicas` are its resampled copies. `orders` are all orders as they were solved, if
    `with_all_orders`, and `previous` is the one of them at the milestone before the last, if any.
    The `milestones` come from the refined states of circuits, which keeps the solver's error out of
    the changes between them. That error is the distance between the two sums `compared`.
    """

    def __init__(
        self,
        expansion: Expansion,
        solutions: Solutions,
        parts_of: Callable[[Solution], Parts[_T]],
        *,
        with_all_orders: bool = False,
    ) -> None:
        self.expansion, self._judge = expansion, Milestones(expansion)
        self._summands: dict[tuple[int, ...], tuple[int, Mapping[Cluster, _T]]] = {}
        simulated, measured = (
            {cluster: parts_of(solution) for cluster, solution in each.items()}
            for each in solutions
        )
        solved = {cluster: each.value for cluster, each in simulated.items()}
        checks = {cluster: each.check or each.value for cluster, each in simulated.items()}
        best = {
            cluster: (solved if each.is_exact else checks)[cluster]
            for cluster, each in solutions[0].items()
        }
        last = expansion.orders[-1]
        value = self._number(last, solved | {key: each.value for key, each in measured.items()})
        assert value is not None
        self.value = value
        ideal = {cluster: each.check for cluster, each in measured.items() if each.check}
        self.compared = [self._number(last, each) or 0 for each in (solved | ideal, checks)]
        milestones = [self._number(order, best) for order in self._judge.orders]
        self.milestones = [n for n in milestones if n is not None] if None not in milestones else []
        self.orders = [
            self._number(order, solved) if with_all_orders else None
            for order in expansion.orders[:-1]
        ] + [value]
        before = [self.orders[expansion.orders.index(order)] for order in self._judge.orders[-2:-1]]
        self.previous = [number for number in before if number is not None]
        copies = zip(*(each.replicas for each in measured.values()), strict=True)
        self.replicas = [
            self._number(last, solved | dict(zip(measured, copy, strict=True))) or 0
            for copy in copies
        ]
        self.summands = list(self._summands.values())

    def _number(self, order: int, parts: Mapping[Cluster, _T]) -> int | None:
        """The number of a sum, which is shared with an equal one, or None if it lacks a cluster."""
        clusters = self.expansion.scheme.embeddings(order)
        if not all(cluster in parts for cluster in clusters):
            return None
        name = order, *(id(parts[cluster]) for cluster in clusters)
        self._summands.setdefault(name, (order, parts))
        return list(self._summands).index(name)

    def quantity(
        self,
        values: Array,
        habit: Habit,
        typical: Callable[[int], Array] | None = None,
        least_error: float = 0.0,
    ) -> Quantity:
        """A quantity with its errors, from its `values` in each sum.

        `typical` gives, for a sum's number, the values from which the rate of convergence is
        judged. Left out, they are the quantity's own.
        """
        found = Quantity.unknown(values.shape[1:], len(self.orders))
        for row, number in enumerate(self.orders):
            found.orders[row] = np.nan if number is None else values[number]
        found.value[...] = values[self.value]
        change = np.abs(values[self.compared[0]] - values[self.compared[1]])
        # A change can vanish at one place by accident, so half of the typical one is kept there.
        found.solver[...] = _MARGIN * np.hypot(change, rms(np.nan_to_num(change)) / 2)
        found.statistical[...] = spread(values[self.replicas], found.value) if self.replicas else 0
        has_room = self.expansion.scheme.max_sites >= self.expansion.least_sites
        if self.milestones and has_room:
            series = [values[number] for number in self.milestones]
            zone = list(map(typical, self.milestones)) if typical else series
            if zone[-1].size:
                outlook = self._judge.outlook(series, zone, habit, np.nan * series[-1])
                found.truncation[...] = outlook.truncation + least_error
        return found
