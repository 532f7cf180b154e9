"""The [cluster] table of a campaign file."""

from flows.campaign.method_table import MethodTable, check_cells
from flows.campaign.settings import Cells
from nlce.geometry.fit import Extent
from nlce.parsing import Table


class ClusterSettings(Table):
    """The [cluster] table says which finite cluster is solved."""

    cells: Cells
    """The cluster's length in cells along each translation."""
    periodic: bool = False
    """Whether bonds wrap around."""


TABLE = MethodTable(
    "cluster",
    ClusterSettings,
    check=check_cells,
    references="finite",
    extent=lambda options: Extent(options.cells, options.periodic),
)
