"""What the last few orders of an expansion say about its limit: tails and truncation errors.

A *tail* is what all further orders would add to a quantity. It is judged from the *milestones*, the
last order and up to three earlier ones that lie a full step in reach apart. The formulas are in
`truncation` and `extrapolation`; this module chooses among them.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Reals
from nlce.reduction import truncation
from nlce.reduction.expansion import Expansion, Totals
from nlce.reduction.extrapolation import band_tail, energy_tail, geometric_tail, power_tail
from nlce.reduction.sums import Sum

# A band's error grows by this many times the weight that its levels have in other states.
_IMPURITY_FACTOR = 6.0
# The energy's habit was fitted on chains. Beyond them, closed loops that no cluster holds yet add
# to its error, which is taken this many times.
_LOOP_FACTOR = 2.0
# The same for the spectral weight, as judged by the Green's function on the square lattice.
_WEIGHT_LOOP_FACTOR = 1.3
# A truncation error is at least this multiple of the tail.
_TAIL_MARGIN = 1.5
# Where orders gain unevenly, it is at least these parts of the last change and of the one before.
_UNEVEN_SHARES = 1.0, 0.15


@dataclass(frozen=True)
class Outlook:
    """The `tail` that further orders would add to a quantity, and the errors without and with it.

    Each is NaN where it cannot be estimated.
    """

    truncation: Array
    tail: Array
    tail_error: Array


class Milestones:
    """The `orders` of an expansion by which its convergence is judged, and their `reaches`."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, indices = expansion, truncation.milestones(expansion.reaches)
        self.orders = [expansion.orders[index] for index in indices]
        self.reaches: Reals = expansion.reaches[indices]

    def outlook(
        self,
        series: list[Array],
        zone: list[Array],
        habit: truncation.Habit,
        tail: Array,
        factor: float = 1.0,
        least_error: Array | float = 0.0,
    ) -> Outlook:
        """Join a quantity's truncation error and its `tail` into an outlook.

        `series`, `zone` and `habit` are as for `truncation.truncation_error`, whose result is
        multiplied by `factor` and raised to `least_error`.
        """
        unknown = np.full(np.shape(series[-1]), np.nan)
        rounding = np.full(unknown.shape, self._expansion.rounding * np.abs(zone[-1]).max())
        if self._expansion.is_complete:
            return Outlook(rounding, 0 * rounding, rounding)
        if len(series) < 2:
            return Outlook(unknown, unknown, unknown)
        error = factor * truncation.truncation_error(series, zone, self.reaches, habit) + rounding
        if np.abs(zone[-1] - zone[-2]).max() < rounding.max():  # the orders have converged
            return Outlook(error, 0 * rounding, error)
        if self.orders[-2] < self._expansion.bonded_sites:
            tail = unknown  # a bond entered in the last step, which thus predicts nothing
        error = np.maximum(error, least_error)
        if self._expansion.scheme.has_uneven_orders:
            changes = map(truncation.rms, np.diff(zone, axis=0)[::-1])
            error = np.maximum(error, max(map(operator.mul, _UNEVEN_SHARES, changes)))
        tail_error = habit.tail_share * (np.abs(tail) + error)
        return Outlook(np.fmax(error, _TAIL_MARGIN * np.abs(tail)), tail, tail_error)


class Convergence:
    """Sums an expansion at its milestones, and gives the `Outlook` of each quantity.

    `totals` holds the sum of every order. `raw_sums` are those of the milestones, and `sums`
    the same after `Expansion.with_all_bonds`; both are empty if a cluster is missing. `purity` is
    the least one-particle weight of a level in the largest clusters: the more a band is mixed with
    other states, the less regular it is.
    """

    def __init__(self, expansion: Expansion, totals: Totals, purity: float = 1) -> None:
        self._expansion, self._totals = expansion, totals
        self._irregularity = 1 + _IMPURITY_FACTOR * max(0, 1 - purity)
        self._milestones = Milestones(expansion)
        self._orders, self._reaches = self._milestones.orders, self._milestones.reaches
        self._grid = expansion.lattice.zone_grid()
        self.raw_sums = self._summed(self._orders)
        self.sums = list(map(expansion.with_all_bonds, self.raw_sums, self._orders))

    def _summed(self, orders: list[int]) -> list[Sum]:
        """The sums of these orders, or none at all if one of them lacks a cluster."""
        sums = [total for order in orders if (total := self._totals[order])]
        return sums if len(sums) == len(orders) else []

    @cached_property
    def zone(self) -> list[Reals]:
        """The dispersion ω[k, band] on the lattice's fixed grid, at each milestone."""
        return [total.omega(self._grid) for total in self.sums]

    @cached_property
    def _similar_sums(self) -> list[Sum]:
        """The sums of the orders whose largest clusters have one shape, for a power law."""
        return self._summed(self._expansion.scaling_orders)

    def _power_tail(self, value: Callable[[Sum], Array]) -> Reals:
        """The tail of a quantity, if it converges as a power of the clusters' linear size."""
        sizes = np.array(self._expansion.scaling_orders) ** (1 / self._expansion.lattice.dimension)
        return power_tail([value(total) for total in self._similar_sums], sizes)

    @cached_property
    def is_critical(self) -> bool:
        """Whether the correlation length outgrows the clusters, so that a power law holds.

        At a critical point the gap is all due to the clusters' size. So the test is whether a power
        law would take half of the gap away.
        """
        if not (self._similar_sums and self.sums[-1].has_band):
            return False
        return bool(self._power_tail(_gap) < -abs(self.sums[-1].gap) / 2)

    def energy(self) -> Outlook:
        """The outlook of the ground energy per site."""
        series = [np.array(total.energy) for total in self.sums]
        habit = truncation.PAIRED_ENERGY if self._expansion.keeps_parity else truncation.ENERGY
        factor = 1.0 if self._expansion.lattice.dimension == 1 else _LOOP_FACTOR
        return self._milestones.outlook(
            series, series, habit, energy_tail(series, self._reaches), factor
        )

    def omega(self, k_over_pi: Reals) -> Outlook:
        """The outlook of the dispersion, as [k, band]."""
        return self._band(lambda total: total.omega(k_over_pi), k_over_pi, slice(None))

    def gap(self) -> Outlook:
        """The outlook of the gap, which is followed at the momentum where the last order has it."""
        return self._band(_gap, self.sums[-1].gap_momentum, (0, 0))

    @property
    def _band_habit(self) -> truncation.Habit:
        """How the bands converge.

        A flipped spin of an antiferromagnet first moves in the smallest loop of four cells. The
        step to that loop is large and the next is small, which says nothing about the rate.
        """
        model, habit = self._expansion.model, truncation.BAND
        if model.reference.is_ordered and self._orders[0] < 4 * model.lattice.cell_sites:
            return replace(habit, fastest_rate=habit.usual_rate)
        return habit

    def _band(
        self, value: Callable[[Sum], Array], k_over_pi: Reals, which: slice | tuple[int, int]
    ) -> Outlook:
        """The outlook of the entries `which` of ω[k, band] at these momenta.

        The tail is that of `band_tail`. At a critical point, soft modes take that of a power law
        instead, which is fitted to the `value` of each sum.
        """
        series = [total.omega(k_over_pi)[which] for total in self.sums]
        squares = [total.omega_squared(k_over_pi)[which] for total in self.sums[-2:]]
        tail = band_tail(series, squares, self._reaches)
        if self.is_critical:  # the power law holds for the soft modes, which lose half of ω
            power = self._power_tail(value)
            tail = np.where(power < -np.abs(series[-1]) / 2, power, tail)
        # Where the second estimate of ω² is negative, ω may as well vanish.
        least = np.abs(series[-1]) * ((squares[-1] < 0) & np.isnan(tail))
        outlook = self._milestones.outlook(
            series, self.zone, self._band_habit, tail, self._irregularity, least
        )
        # A tail is known better where ω alone, summed as a geometric series, gives the same.
        disagreement = np.abs(tail - geometric_tail(series, self._reaches))
        error = np.fmin(outlook.tail_error, 2 * disagreement + 0.4 * outlook.truncation)
        return replace(outlook, tail_error=np.where(outlook.tail != 0, error, outlook.tail_error))

    def spectral_weight(self, k_over_pi: Reals) -> Outlook:
        """The outlook of the spectral weight, as [k, band]. It is not extrapolated."""
        series, zone = (
            [total.spectral_weight(k) for total in self.raw_sums] for k in (k_over_pi, self._grid)
        )
        no_tail = np.nan * series[-1]
        factor = 1.0 if self._expansion.lattice.dimension == 1 else _WEIGHT_LOOP_FACTOR
        return self._milestones.outlook(
            series, zone, truncation.WEIGHT, no_tail, factor * self._irregularity
        )

    def moments(self) -> Outlook:
        """The outlook of the local moments, as [sublattice, axis]. They are not extrapolated."""
        series = [total.moments for total in self.raw_sums]
        # A sublattice's largest error serves for all three axes, which a rotation would mix.
        outlook = self._milestones.outlook(series, series, truncation.WEIGHT, np.nan * series[-1])
        return replace(
            outlook, truncation=0 * series[-1] + outlook.truncation.max(axis=1, keepdims=True)
        )


def _gap(total: Sum) -> Array:
    return np.array(total.gap)
