"""Which trained circuits lend their angles to which: the edges of a campaign's graph of tasks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flows.campaign.campaign import Point
from nlce.clusters.cluster import Cluster
from tasks.problems.circuit import Training

# A sweep is cut into stretches of this many points, which can be solved side by side.
_STRETCH = 12
_MOST_PARENTS = 3
# With start = "auto", a smaller cluster than this is not worth waiting for.
_WORTHWHILE_SITES = 6


def sweep_parents(
    points: Sequence[Point[Any]], sweeps: dict[str, tuple[float, ...]]
) -> dict[int, list[int]]:
    """Map each point to the points whose angles start it, nearest first. Parents come first.

    Warm starts follow the coupling with the most values. Points that share all else, and the sign
    of that coupling, form a line. It runs from strong to weak coupling, in stretches. A point
    extrapolates from up to three earlier points of its own stretch.
    """
    longest = max(sweeps, key=lambda name: len(sweeps[name]), default="")
    lines = defaultdict(list)
    for index, point in enumerate(points):
        shared = point.couplings | {longest: point.couplings.get(longest, 0) > 0}
        lines[tuple(shared.values()), point.solver].append(index)
    parents = {}
    for line in lines.values():
        line.sort(key=lambda index: -abs(points[index].couplings.get(longest, 0)))
        for place, index in enumerate(line):
            first = max(place - _MOST_PARENTS, place - place % _STRETCH)
            parents[index] = line[first:place][::-1]
    return parents


def ring_parent(training: Training) -> Training | None:
    """The warm start of a "phva" circuit: the ground state's circuit on the closed cluster.

    The periodic Hamiltonian variational ansatz has the gates of that cluster, so the angles fit.
    """
    vqe, ring = training.vqe, training.vqe.cluster.closed()
    if vqe.settings.ansatz != "phva" or ring.hamiltonian == vqe.cluster.hamiltonian:
        return None
    settings = vqe.settings.model_copy(update={"cost": "energy", "ansatz": "hva"})
    return Training(replace(vqe, cluster=ring, settings=settings))


def smaller_parent(training: Training, predecessors: Sequence[Cluster]) -> Training | None:
    """The warm start of an "hva" circuit: the first smaller cluster that is worth waiting for."""
    settings = training.vqe.settings
    least = max(_WORTHWHILE_SITES if settings.start == "auto" else 2, settings.exact_up_to + 1)
    for cluster in predecessors if settings.ansatz == "hva" else ():
        if cluster.sites >= least:
            return Training(replace(training.vqe, cluster=cluster))
    return None
