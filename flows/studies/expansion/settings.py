"""The [expansion] table of a campaign file."""

from typing import Literal

from pydantic import Field

from flows.campaign.method_table import MethodTable
from flows.campaign.settings import MAX_SITES
from nlce.parsing import Integer, Table


class ExpansionSettings(Table):
    """The [expansion] table says how far the linked-cluster expansion goes."""

    max_sites: Integer = Field(ge=1, le=MAX_SITES)
    """The largest cluster. Every lower order is reported too."""
    clusters: Literal["boxes", "graphs"] = "boxes"
    """Blocks of whole cells, or all connected graphs. Graphs converge faster, but amplify each
    cluster's error; `nlce plan` compares the two."""
    transformation: Literal["pcat", "sw", "green"] = "pcat"
    """PCAT gives an isolated band. "green" gives the whole spectrum, with continua and bound
    states. Schrieffer-Wolff is for comparison; without parity, it is not cluster-additive."""

    @property
    def is_green(self) -> bool:
        return self.transformation == "green"


TABLE = MethodTable(
    "expansion",
    ExpansionSettings,
    sweepable=("transformation",),
    references="infinite",
    is_green=lambda options: options.is_green,
)
