"""The [toy] table of a campaign file."""

from flows.campaign.method_table import MethodTable
from nlce.parsing import Integer, Table


class ToySettings(Table):
    length: Integer
    """The number of cells in the chain."""


TABLE = MethodTable("toy", ToySettings, sweepable=("length",))
