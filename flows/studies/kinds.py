"""The register of the kinds of study.

Each kind is a folder beside this file. Its module `settings` holds a `MethodTable` called `TABLE`,
and its module `definition` a `Kind` called `KIND`. The tables load without the solvers, so that a
bad campaign file is refused at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from flows.campaign.campaign import Campaign
from flows.campaign.method_table import MethodTable

if TYPE_CHECKING:
    from flows.studies.kind import Kind
    from flows.studies.study import Study

FOLDERS = ["expansion", "cluster", "wannier", "tangent"]


def method_tables() -> list[MethodTable]:
    """The tables of which a campaign file must hold exactly one."""
    return [importlib.import_module(f"flows.studies.{name}.settings").TABLE for name in FOLDERS]


def kind_of(campaign: Campaign) -> Kind:
    """The campaign's kind. A fit has a folder of its own, and the table of an expansion."""
    folder = "fit" if campaign.fit else FOLDERS[method_tables().index(campaign.method_table)]
    kind: Kind = importlib.import_module(f"flows.studies.{folder}.definition").KIND
    return kind


def study_of(campaign: Campaign, epoch: int = 0) -> Study[Any]:
    """The study of a campaign. An InputError says if it cannot be run."""
    study = kind_of(campaign).study(campaign, epoch)
    study.check()
    return study
