"""The choice between boxes and graphs, and their comparison in `nlce plan`."""

from collections.abc import Callable
from typing import Any

from nlce.clusters.boxes import Boxes
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Scheme
from nlce.models.model import Model
from nlce.reduction.expansion import Expansion
from quantum.settings import SolverSettings
from tasks.problems.problem import Problem

# Graphs that amplify errors less than this many times as much as boxes need no warning.
_HARMLESS = 10.0
# Beyond this amplification, circuits would have to be trained close to rounding.
_MOST_FOR_CIRCUITS = 1e4


def scheme_of(name: str, model: Model, max_sites: int) -> Scheme:
    """The scheme that `expansion.clusters` names."""
    if name == "boxes":
        return Boxes(model, max_sites)
    from nlce.clusters.graphs.scheme import Graphs

    return Graphs(model, max_sites)


def compared(
    chosen: str, expansion: Expansion, solver_of: Callable[[Cluster], Problem]
) -> list[dict[str, Any]]:
    """For boxes and for graphs: their order, their cost at one point, and their amplification.

    Graphs that were not chosen are taken only as far as they can be listed at once.
    """
    model, max_sites, rows = expansion.model, expansion.scheme.max_sites, []
    for name in ("boxes", "graphs"):
        other = expansion
        if name != chosen:
            scheme = scheme_of(name, model, max_sites)
            if not (sites := scheme.quick_order()):
                continue
            other = Expansion(scheme_of(name, model, sites))
        problems = [solver_of(cluster) for cluster in other.scheme.clusters]
        rows.append(
            {
                "clusters": name,
                "chosen": name == chosen,
                "max_sites": other.orders[-1],
                "count": len(problems),
                "seconds": sum(problem.work for problem in problems),
                "amplification": other.noise_gain(other.orders[-1]),
            }
        )
    return rows


def in_vain(
    rows: list[dict[str, Any]], solvers: list[SolverSettings], *, has_device: bool
) -> dict[str, str]:
    """A warning if graphs are chosen, and amplify the solver's error beyond what they gain."""
    by_name = {row["clusters"]: row for row in rows}
    graphs, boxes = by_name.get("graphs"), by_name.get("boxes")
    if not (graphs and graphs["chosen"]):
        return {}
    gain = graphs["amplification"]
    ratio = gain / boxes["amplification"] if boxes else gain
    circuits = [
        solver
        for solver in solvers
        if solver.method != "ed" and solver.exact_up_to < graphs["max_sites"]
    ]
    if ratio < _HARMLESS or not circuits:
        return {}
    if has_device:
        cause = f'they need about {ratio**2:.1g} times the shots of boxes; take clusters = "boxes"'
    elif not all(solver.tolerance for solver in circuits):
        cause = 'circuits of a fixed depth err too much; set solver.tolerance, or method = "ed"'
    elif ratio > _HARMLESS**2 and any(each.bound_weight and each.finds_band for each in circuits):
        cause = "the weight will hardly reach the tolerance; set solver.bound_weight = false"
    elif gain > _MOST_FOR_CIRCUITS:
        cause = 'circuits may not reach solver.tolerance; take fewer sites, or method = "ed"'
    else:
        return {}
    return {
        "graphs-cannot-pay": f"graphs amplify each cluster's error {gain:,.0f} times, so {cause}"
    }
