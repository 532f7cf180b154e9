"""The choice between boxes and graphs, and their comparison in `nlce plan`."""

from nlce.clusters.boxes import Boxes
from nlce.clusters.scheme import Scheme
from nlce.models.model import Model


def scheme_of(name: str, model: Model, max_sites: int) -> Scheme:
    """The scheme that `expansion.clusters` names."""
    if name == "boxes":
        return Boxes(model, max_sites)
    from nlce.clusters.graphs.scheme import Graphs

    return Graphs(model, max_sites)
