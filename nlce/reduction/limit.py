"""One coupling point in the thermodynamic limit: its values, their errors, and warnings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Scheme
from nlce.exact.solver import solve_exactly
from nlce.models.model import Model
from nlce.progress import counted
from nlce.reduction import diagnosis, stability
from nlce.reduction.accuracy import ERROR_MARGIN
from nlce.reduction.convergence import Convergence, Outlook
from nlce.reduction.effective import EffectiveHamiltonian
from nlce.reduction.expansion import Expansion
from nlce.reduction.range_error import range_errors
from nlce.reduction.solver_error import solver_errors
from nlce.reduction.sums import Sum
from nlce.subspace import Solution

# The most spins-1/2 of the clusters that `gap_warnings` solves, which is few enough to cost little.
_PROBE_SITES = 9


@dataclass
class Quantity:
    """A result, its value at every order, its errors, and its extrapolation.

    The errors come from the `truncation` at the last order, from the `solver`'s imperfect circuits,
    as `statistical` from the finite number of shots, and from the `range` at which a coupling is
    cut off. Every array has the shape of `value`, except that `orders` has the order as a further,
    first axis. NaN stands for whatever is missing or cannot be estimated.
    """

    value: Array
    orders: Array
    truncation: Array
    solver: Array
    statistical: Array
    range: Array
    extrapolated: Array
    extrapolated_error: Array

    @classmethod
    def unknown(cls, shape: tuple[int, ...], orders: int) -> "Quantity":
        """A quantity of this shape and this many orders, all NaN and ready to be filled in."""
        blank = [np.full(shape, np.nan) for _ in range(7)]
        return cls(blank[0], np.full((orders, *shape), np.nan), *blank[1:])


@dataclass
class Limit:
    """Everything that an expansion reports at one point, with its warnings and notes.

    `energy` is the ground energy per site. The dispersion `omega` and the spectral `weight` are [k,
    band], `gap` is the least ω, and `moments` are ⟨S⟩ as [sublattice, axis]. `top` is the sum of
    the last order, if it could be made.
    """

    energy: Quantity
    omega: Quantity
    gap: Quantity
    weight: Quantity
    moments: Quantity
    top: Sum | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def thermodynamic_limit(
    expansion: Expansion,
    k_over_pi: Reals,
    simulated: Mapping[Cluster, Solution],
    measured: Mapping[Cluster, Solution] | None = None,
) -> Limit:
    """Add up the clusters' solutions to the infinite lattice's values, errors and warnings.

    `simulated` holds the solutions of the exact solver or the simulator. Any `measured` ones, from
    a device, give the last order in their place. ω and the spectral weight are given at the momenta
    k_over_pi[k, translation].

    Values and extrapolations come from the solver's subspaces as they are. The refined ones serve
    errors and warnings alone, because they keep the solver's error out of the changes between
    orders.
    """
    solved = {
        cluster: expansion.effective(cluster, solution.subspace)
        for cluster, solution in counted(simulated.items(), "transforming clusters")
    }
    as_solved = expansion.totals(solved)
    totals = list(as_solved.values())
    simulated_top, replicas = totals[-1], []
    if measured is not None:
        exact = {
            cluster: solved[cluster] for cluster, solution in simulated.items() if solution.is_exact
        }
        totals[-1], *replicas = _measured_totals(expansion, exact, measured)
    limit = _values(expansion, k_over_pi, totals, [total for total in replicas if total])
    if limit.top is None or simulated_top is None:
        limit.warnings["missing-clusters"] = (
            "clusters are missing or have failed, so there is no result at the last order; "
            "`nlce status` names them, and the next run tries them again"
        )
        return limit

    refined = {
        cluster: expansion.effective(cluster, solution.refined)
        for cluster, solution in simulated.items()
        if solution.refined is not None and not solution.is_exact
    }
    as_refined = expansion.totals(solved | refined) if refined else as_solved
    refined_top = as_refined[expansion.orders[-1]]
    assert refined_top
    _add_solver_errors(limit, expansion, simulated, k_over_pi, (simulated_top, refined_top))
    purities = {
        cluster.name: simulated[cluster].band_purity for cluster in expansion.last_embeddings
    }
    purity = min((value for value in purities.values() if value is not None), default=1.0)
    best = Convergence(expansion, as_refined, purity)
    has_room = expansion.scheme.max_sites >= expansion.least_sites
    if has_room and best.sums:
        # A measured value is not extrapolated, because its lower orders were only simulated.
        trained = Convergence(expansion, as_solved, purity) if refined else best
        _add_outlooks(limit, k_over_pi, best, trained if measured is None else None)

    add_range_errors(limit, expansion.model)
    margin = np.nan_to_num(limit.energy.truncation) + limit.energy.solver
    limit.warnings |= stability.ground_state_warning(expansion.model, refined_top.energy - margin)
    if limit.top.has_band:
        limit.warnings |= diagnosis.band_warnings(expansion, best, limit.top, refined_top)
        limit.warnings |= diagnosis.isolation_warning(purities, expansion.model.reference.wording)
        margin = np.nan_to_num(limit.gap.truncation)
        limit.notes += stability.lower_level_notes(expansion.model, refined_top.gap - margin)
        limit.notes += diagnosis.dark_band_notes(refined_top)
    limit.warnings |= diagnosis.circuit_warning(simulated_top, refined_top, expansion)
    if expansion.orders[-1] < (loop := expansion.scheme.first_loop) and not expansion.is_complete:
        limit.warnings.setdefault(
            "orders-not-settled",
            "no graph holds a loop of bonds yet, so the truncation error knows nothing of what "
            f"loops add; expansion.max_sites must be {loop} at least",
        )
    if not has_room:
        limit.warnings["bond-too-long"] = (
            "a bond has too little room in these clusters, so the truncation error is unknown; "
            f"expansion.max_sites must be {expansion.least_sites} at least"
        )
    return limit


def gap_warnings(scheme: Scheme) -> dict[str, str]:
    """The warnings that the gap has closed, for a result that holds only the energy.

    An energy does not show that. So the scheme's small clusters are solved exactly, with their
    band. They enter no reported number.
    """
    model = scheme.model
    # Units of several spins need more sites for a few orders, and long spins cost more.
    most_sites = _PROBE_SITES + 3 * (max(map(len, model.reference.groups)) > 1)
    max_sites = min(scheme.max_sites, int(most_sites / np.log2(max(model.spins) + 1)))
    if max_sites < scheme.step:
        return {}
    return _probed_gap_warnings(type(scheme), model, max_sites)


@lru_cache(maxsize=1024)
def _probed_gap_warnings(kind: type[Scheme], model: Model, max_sites: int) -> dict[str, str]:
    """Solve a small expansion exactly, and keep only its warnings about the gap."""
    scheme = kind(model, max_sites)
    solutions = {
        cluster: solve_exactly(cluster, cluster.bare_states()) for cluster in scheme.clusters
    }
    found = thermodynamic_limit(
        Expansion(scheme), model.lattice.zone_grid()[:1], solutions
    ).warnings
    codes = ("negative-gap", "beyond-polarised-phase")
    return {code: found[code] for code in codes if code in found}


def _measured_totals(
    expansion: Expansion,
    exact: Mapping[Cluster, EffectiveHamiltonian],
    measured: Mapping[Cluster, Solution],
) -> list[Sum | None]:
    """The last order from the measured subspaces, and then from each resampled copy of them."""
    versions = ((solution.subspace, *solution.replicas) for solution in measured.values())
    totals = []
    for subspaces in zip(*versions, strict=True):
        solved = {
            cluster: expansion.effective(cluster, subspace)
            for cluster, subspace in zip(measured, subspaces, strict=True)
        }
        totals.append(expansion.total({**exact, **solved}))
    return totals or [expansion.total(exact)]


def _values(
    expansion: Expansion, k_over_pi: Reals, totals: list[Sum | None], replicas: list[Sum]
) -> Limit:
    """Each quantity at every order, with the statistical error of the last.

    That error is the standard deviation over the `replicas`, the sums from resampled shots.
    """

    def quantity(shape: tuple[int, ...], value: Callable[[Sum], Array | float] | None) -> Quantity:
        found = Quantity.unknown(shape, len(totals))
        for number, total in enumerate(counted(totals, "summing orders")):
            if total and value:
                found.orders[number] = value(total)
        found.value = found.orders[-1]
        if totals[-1] and value:
            copies = np.array([value(total) for total in replicas])
            found.statistical[...] = np.std(copies, axis=0, ddof=1) if replicas else 0
        return found

    bands = (len(k_over_pi), len(expansion.model.reference.flavours))
    has_band = any(total and total.has_band for total in totals)
    return Limit(
        energy=quantity((), lambda total: total.energy),
        omega=quantity(bands, (lambda total: total.omega(k_over_pi)) if has_band else None),
        gap=quantity((), (lambda total: total.gap) if has_band else None),
        weight=quantity(
            bands, (lambda total: total.spectral_weight(k_over_pi)) if has_band else None
        ),
        moments=quantity(
            (expansion.model.magnetic_sites, 3),
            lambda total: total.moments if total.has_moments else np.nan,
        ),
        top=totals[-1],
    )


def _add_solver_errors(
    limit: Limit,
    expansion: Expansion,
    simulated: Mapping[Cluster, Solution],
    k_over_pi: Reals,
    tops: tuple[Sum, Sum],
) -> None:
    """Fill in the solver error of each quantity of `limit`.

    `tops` is the last order from the solver's subspaces, and from the refined ones.
    """
    trained, refined = tops
    errors, _ = solver_errors(expansion, simulated)
    limit.energy.solver[...] = errors.energy
    if trained.has_moments and refined.has_moments:
        limit.moments.solver[...] = ERROR_MARGIN * np.abs(trained.moments - refined.moments).max()
    if trained.has_band:
        limit.omega.solver[...] = limit.gap.solver[...] = errors.omega
    if trained.has_band and refined.has_weights:
        # Where bands nearly touch, an error in H_eff also shifts weight from one to the other.
        # That shift gets a tenth more, as the errors of `solver_errors` do.
        shifted = np.abs(trained.spectral_weight(k_over_pi) - refined.spectral_weight(k_over_pi))
        limit.weight.solver[...] = np.maximum(errors.weight, 1.1 * shifted)


def add_range_errors(limit: Limit, model: Model) -> None:
    """Fill in the error that a coupling's range leaves, and add it to that of extrapolations."""
    quantities = limit.energy, limit.omega, limit.gap, limit.weight, limit.moments
    if not model.neglected:
        for quantity in quantities:
            quantity.range[...] = 0 * quantity.value
        return
    errors = range_errors(model, float(limit.gap.value))
    limit.energy.range[...] = errors.energy
    for quantity in (limit.omega, limit.gap):
        quantity.range[...] = errors.of_band(quantity.value)
    # Both follow from the states, which change by a mode's shift over its energy.
    limit.weight.range[...] = (
        np.fmax.reduce(limit.weight.value, axis=None) * limit.omega.range / limit.omega.value
    )
    limit.moments.range[...] = max(model.spins) / 2 * errors.particle / errors.cost
    for quantity in quantities:
        quantity.extrapolated_error += quantity.range
    if np.isnan(errors.particle):
        limit.warnings["range-error-unknown"] = (
            "a coupling falls off no faster than the number of sites grows, so what its range cuts "
            "off has no bound. The values are those of the model up to that range; compare several"
        )


def _add_outlooks(
    limit: Limit, k_over_pi: Reals, best: Convergence, trained: Convergence | None
) -> None:
    """Fill in truncation errors from the `best` orders, and extrapolate the `trained` ones.

    `best` is summed from the refined subspaces. An extrapolation's error is the solver's, plus the
    lesser of two bounds: the best tail's error and its distance from the tail that is used, or the
    truncation error and that whole tail.
    """
    outlooks: list[tuple[Quantity, Callable[[Convergence], Outlook]]]
    outlooks = [(limit.energy, Convergence.energy)]
    if all(total.has_moments for total in best.raw_sums):
        limit.moments.truncation[...] = best.moments().truncation
    if best.sums[-1].has_band:
        outlooks += [
            (limit.omega, lambda orders: orders.omega(k_over_pi)),
            (limit.gap, Convergence.gap),
        ]
        if all(total.has_weights for total in best.raw_sums):
            limit.weight.truncation[...] = best.spectral_weight(k_over_pi).truncation
    for quantity, outlook_of in outlooks:
        outlook = outlook_of(best)
        quantity.truncation[...] = outlook.truncation
        if trained is None:
            continue
        tail = outlook.tail if trained is best else outlook_of(trained).tail
        error = quantity.solver + np.fmin(
            outlook.tail_error + np.abs(tail - outlook.tail), outlook.truncation + np.abs(tail)
        )
        # A tail that is smaller than the solver's error is as likely to lead away from the limit.
        is_clear = (np.abs(tail) >= quantity.solver) | (tail == 0)
        quantity.extrapolated[...] = np.where(is_clear, quantity.value + tail, np.nan)
        quantity.extrapolated_error[...] = np.where(is_clear, error, np.nan)
