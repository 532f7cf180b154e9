"""The one value with which a kind of study presents itself to the rest of the program."""

from dataclasses import dataclass, field
from typing import Any

from flows.campaign.method_table import MethodTable
from flows.reports.result import Layout
from flows.studies.study import Study


@dataclass(frozen=True)
class Kind:
    """A kind of study is its table in a campaign file, its jobs, and the layout of its report."""

    table: MethodTable
    study: type[Study[Any]]
    layout: Layout = field(default_factory=Layout)
