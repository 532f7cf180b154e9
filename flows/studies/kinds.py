"""The register of the kinds of study.

Each kind is a folder beside this file, whose module `definition` holds a `Kind` called `KIND`.
"""

import importlib
from typing import Any

from flows.campaign.campaign import Campaign
from flows.campaign.method_table import MethodTable
from flows.studies.kind import Kind
from flows.studies.study import Study

FOLDERS = ["expansion", "cluster", "wannier", "tangent"]


def _kinds() -> list[Kind]:
    return [importlib.import_module(f"flows.studies.{name}.definition").KIND for name in FOLDERS]


def method_tables() -> list[MethodTable]:
    """The tables of which a campaign file must hold exactly one."""
    return [kind.table for kind in _kinds()]


def kind_of(campaign: Campaign) -> Kind:
    return next(kind for kind in _kinds() if kind.table is campaign.method_table)


def study_of(campaign: Campaign, epoch: int = 0) -> Study[Any]:
    """The study of a campaign. An InputError says if it cannot be run."""
    study = kind_of(campaign).study(campaign, epoch)
    study.check()
    return study
