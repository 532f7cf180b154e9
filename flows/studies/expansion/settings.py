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
    transformation: Literal["pcat", "sw"] = "pcat"
    """PCAT, or Schrieffer-Wolff for comparison; without parity, that is not cluster-additive."""


TABLE = MethodTable(
    "expansion", ExpansionSettings, sweepable=("transformation",), references="infinite"
)
