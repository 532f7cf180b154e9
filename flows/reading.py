"""Reading campaigns and results of any registered kind of study.

`flows.campaign` and `flows.reports` know no kind, because the kinds are built on them. Here they
are handed the register.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from flows.campaign.campaign import Campaign
from flows.campaign.file import Source, read_campaign
from flows.campaign.parser import parse_tables
from flows.reports.result import Result
from flows.studies.kinds import kind_of, method_tables

if TYPE_CHECKING:
    import xarray as xr


def load(source: Source, overrides: Sequence[str] = (), *, is_fit: bool = False) -> Campaign:
    """The campaign that a user gives, as a file or as a mapping of the same tables."""
    return read_campaign(source, method_tables(), overrides, is_fit=is_fit)


def parse(tables: Mapping[str, Any]) -> Campaign:
    """The campaign in tables that a store or a dataset has kept."""
    return parse_tables(tables, method_tables())


def result_of(dataset: xr.Dataset) -> Result:
    """A reduced dataset, ready to be reported: with its campaign, and the layout of its kind."""
    # The order of keys sets the order of points, so it is kept as it was stored.
    campaign = parse(json.loads(dataset.attrs["campaign"]))
    return Result(dataset, campaign, kind_of(campaign).layout)
