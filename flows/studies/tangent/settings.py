"""The [tangent] table of a campaign file."""

from typing import Literal

from pydantic import Field

from flows.campaign.method_table import MethodTable, check_cells
from flows.campaign.settings import Cells
from nlce.geometry.fit import Extent
from nlce.parsing import Integer, Table
from quantum.settings import Layers


class TangentSettings(Table):
    """The [tangent] table says which torus is solved, and which states span its tangent space."""

    cells: Cells
    """The torus's length in cells along each translation."""
    layers: Layers | None = None
    """The depth of the ground-state circuit. Left out, "N/2+2", or 16 or N exchange layers."""
    support: Integer = Field(1, ge=1, le=6)
    """The inserted operators act within this many joined sites."""
    insert: Literal["every", "last"] = "every"
    """At which layers they are inserted. "last" is the single-mode approximation."""
    start: Literal["auto", "even", "odd", "both"] = "auto"
    """From |0…0⟩, from the odd cat state, or each parity from its own. "auto" takes "both" on a
    ferromagnetic Ising ring with `insert = "every"`; a Heisenberg model starts from singlets."""
    levels: Integer = Field(12, ge=1, le=500)
    """How many levels are kept for each momentum and parity; a spin multiplet counts once."""


_CIRCUIT_KEYS = ("layers", "support", "insert", "start")
TABLE = MethodTable(
    "tangent",
    TangentSettings,
    sweepable=_CIRCUIT_KEYS,
    circuit_keys=_CIRCUIT_KEYS,
    check=check_cells,
    extent=lambda options: Extent(options.cells, periodic=True),
)
