"""The [wannier] table of a campaign file."""

from typing import Literal

from pydantic import Field

from flows.campaign.method_table import MethodTable
from nlce.geometry.fit import Extent
from nlce.parsing import Integer, Table
from quantum.settings import Layers


class WannierSettings(Table):
    """The [wannier] table says on which ring, and for which particle, the band is found."""

    sites: Integer = Field(ge=3, le=24)
    """The length of the ring."""
    excitation: Literal["magnon", "soliton"] = "magnon"
    """A flipped spin in the polarised phase, or a domain wall in the ordered one."""
    layers: Layers = "2N"
    """The depth of the circuits."""
    restarts: Integer = Field(4, ge=1, le=1000)
    """How many Wannier states are trained, each as a task. The most localised one is reported."""


TABLE = MethodTable(
    "wannier",
    WannierSettings,
    sweepable=("layers",),
    circuit_keys=("layers",),
    extent=lambda options: Extent((options.sites,), periodic=True),
    extent_as_typed=lambda extent: f"sites = {extent.cells[0]}",
)
