"""One coupling point in the thermodynamic limit: values, errors and warnings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.cluster import Cells
from nlce.reduction.expansion import Expansion, Sum
from nlce.reduction.truncation import decay, extrapolate, truncation_error
from nlce.subspace import Solution

_PURITY = 0.75
_CONDITIONING = 0.02


@dataclass
class Quantity:
    """NaN stands for whatever is missing or cannot be estimated."""

    value: Array
    orders: Array
    truncation: Array
    solver: Array
    statistical: Array
    extrapolated: Array

    @classmethod
    def unknown(cls, shape: tuple[int, ...], orders: int) -> "Quantity":
        blank = [np.full(shape, np.nan) for _ in range(5)]
        return cls(blank[0], np.full((orders, *shape), np.nan), *blank[1:])


@dataclass
class Limit:
    energy: Quantity
    omega: Quantity
    gap: Quantity
    weight: Quantity
    top: Sum | None = None
    warnings: dict[str, str] = field(default_factory=dict)


def thermodynamic_limit(
    expansion: Expansion,
    k_over_pi: Reals,
    simulated: Mapping[Cells, Solution],
    measured: Mapping[Cells, Solution] | None = None,
) -> Limit:
    """With `measured` solutions, these give the last order, and `simulated` ones the others."""
    sums = _Sums(expansion, simulated, measured)
    grid, bands = expansion.lattice.zone_grid(), (len(k_over_pi), expansion.lattice.cell_sites)
    count = len(expansion.orders)
    energy, omega, gap, weight = (Quantity.unknown(own, count) for own in ((), bands, (), bands))
    limit = Limit(energy, omega, gap, weight, sums.top)
    sums.fill(limit.energy, lambda total: np.array(total.energy))
    if any(total and total.excited for total in sums.orders):
        sums.fill(
            limit.omega, lambda total: total.omega(k_over_pi), lambda total: total.omega(grid)
        )
        sums.fill(limit.gap, lambda total: np.array(total.gap))
        known = all(total.has_weights for total in sums.milestones)
        sums.fill(limit.weight, lambda total: total.spectral_weight(k_over_pi), errors=known)
    if sums.top is None:
        message = "clusters are missing or have failed, so there is no result at the last order"
        limit.warnings["missing-clusters"] = message
        return limit
    errors = expansion.solver_errors(simulated)[0]
    limit.energy.solver[...] = errors[0]
    if sums.top.excited:
        limit.omega.solver[...] = limit.gap.solver[...] = errors[1]
        if sums.simulated and sums.refined and sums.refined.has_weights:
            own, better = (total.spectral_weight(grid) for total in (sums.simulated, sums.refined))
            limit.weight.solver[...] = np.abs(own - better).max()
        if len(sums.milestones) > 1:
            best = sums.milestones[-1]
            for quantity, k, pick in (
                (limit.omega, k_over_pi, np.asarray),
                (limit.gap, grid, np.min),
            ):
                second = np.sqrt(np.maximum(best.omega_squared(k), 0))
                apart = np.abs(pick(second) - pick(best.omega(k)))
                quantity.truncation = np.maximum(quantity.truncation, apart)
        limit.warnings |= _warnings(expansion, sums, limit, simulated)
    if (needed := expansion.least_sites) > expansion.max_sites:
        limit.warnings["bond-too-long"] = (
            f"a bond has too little room in these clusters; max_sites must be {needed} at least"
        )
        for quantity in (energy, omega, gap, weight):
            quantity.truncation = quantity.extrapolated = np.full_like(quantity.value, np.nan)
    return limit


class _Sums:
    def __init__(
        self,
        expansion: Expansion,
        simulated: Mapping[Cells, Solution],
        measured: Mapping[Cells, Solution] | None,
    ) -> None:
        self._dimension = expansion.lattice.dimension
        plain = {
            cells: expansion.effective(cells, own.subspace) for cells, own in simulated.items()
        }
        self.orders = [expansion.total(plain, order) for order in expansion.orders]
        # Refined subspaces keep the solver's error out of the changes between orders.
        refined = plain | {
            cells: expansion.effective(cells, own.refined)
            for cells, own in simulated.items()
            if own.refined is not None and not own.is_exact
        }
        marks = expansion.milestones[-2 * max(self._dimension, 2) - 1 :]
        totals = [expansion.total(refined, order) for order in marks]
        self.milestones = [total for total in totals if total] if all(totals) else []
        self.simulated, self.refined = self.orders[-1], expansion.total(refined)
        self._sizes = np.array(marks) ** (1 / self._dimension)
        self.replicas: list[Sum] = []
        if measured is not None:
            exact = {cells: plain[cells] for cells, own in simulated.items() if own.is_exact}
            copies = [{c: own.subspace for c, own in measured.items()}]
            copies += [
                dict(zip(measured, row, strict=True))
                for row in zip(*(own.replicas for own in measured.values()), strict=True)
            ]
            self.orders[-1], *rest = (
                expansion.total(exact | {c: expansion.effective(c, own) for c, own in copy.items()})
                for copy in copies
            )
            self.replicas = [total for total in rest if total]
        self.top = self.orders[-1]

    def fill(
        self,
        quantity: Quantity,
        value: Callable[[Sum], Array],
        on_grid: Callable[[Sum], Array] | None = None,
        *,
        errors: bool = True,
    ) -> None:
        for number, total in enumerate(self.orders):
            if total:
                quantity.orders[number] = value(total)
        if self.top is None:
            return
        quantity.value = quantity.orders[-1]
        spread = (
            np.std([value(total) for total in self.replicas], axis=0, ddof=1)
            if self.replicas
            else 0
        )
        quantity.statistical[...] = spread
        if errors and len(self.milestones) > 2:
            series = [value(total) for total in self.milestones]
            zone = [on_grid(total) for total in self.milestones] if on_grid else series
            quantity.truncation[...] = truncation_error(series, zone) + 1e-12 * np.abs(series[-1])
            # Boxes of one shape: each side grows by one, or by two on a chain, which zigzags.
            step = max(self._dimension, 2)
            if len(series) > 2 * step:
                chosen = slice(-2 * step - 1, None, step)
                quantity.extrapolated[...] = extrapolate(
                    self._sizes[chosen].tolist(), series[chosen]
                )


def isolation_warning(purities: Mapping[str, float | None]) -> dict[str, str]:
    """From the purity of each cluster, by name."""
    least, name = min(((p, n) for n, p in purities.items() if p is not None), default=(1.0, ""))
    text = (
        f"the band meets other states: on cluster {name} a level is only {least:.0%} one-particle"
    )
    return {"band-not-isolated": text} if least < _PURITY else {}


def _warnings(
    expansion: Expansion, sums: _Sums, limit: Limit, solved: Mapping[Cells, Solution]
) -> dict[str, str]:
    assert sums.top is not None
    grid, gap, beyond = expansion.lattice.zone_grid(), limit.gap.value, limit.gap.extrapolated
    found = isolation_warning(
        {expansion.clusters[cells].name: solved[cells].purity for cells in expansion.weighted()}
    )
    if (worst := min(own.conditioning for _, _, own in sums.top.parts)) < _CONDITIONING:
        found["ill-conditioned-overlap"] = (
            f"the overlap with the bare particles is nearly singular ({worst:.1e}), "
            "so omega has lost precision"
        )
    if gap < 0:
        found["negative-gap"] = (
            f"the gap is negative ({gap:.3g}): the polarised state is not the ground state"
        )
    if len(sums.milestones) > 2:
        zone = [total.omega(grid) for total in sums.milestones]
        change = float(np.abs(zone[-1] - zone[-2]).max())
        scale = float(np.abs(zone[-1]).max())
        if change > 0.1 * scale or (decay(zone) > 1 and change > 0.005 * scale):
            found["orders-not-settled"] = (
                f"the orders do not settle: the last step moved omega by {change:.2g}"
            )
        square = float(sums.milestones[-1].omega_squared(grid).min())
        closing = beyond < gap / 4 or (square < 0 and not beyond > gap / 2)
        # In an ordered phase, a cluster's lowest level all but meets its ground state.
        weakest = min(map(expansion.model.field, range(expansion.lattice.cell_sites)))
        lowest = min(np.linalg.eigvalsh(own.matrix)[0] for _, _, own in sums.top.parts)
        if closing or lowest < 0.02 * weakest or min(gap, *(own.min() for own in zone)) < 0:
            found["beyond-polarised-phase"] = (
                "the gap closes with growing clusters: the coupling is near or beyond "
                "the end of the polarised phase"
            )
    return found
