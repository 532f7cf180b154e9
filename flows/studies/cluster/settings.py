"""The [cluster] table of a campaign file."""

from flows.campaign.settings import Cells
from nlce.parsing import Table


class ClusterSettings(Table):
    """The [cluster] table says which finite cluster is solved."""

    cells: Cells
    """The cluster's length in cells along each translation."""
    periodic: bool = False
    """Whether bonds wrap around."""
