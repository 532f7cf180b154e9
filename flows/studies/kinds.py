"""The study for each method table."""

from typing import Any

from flows.campaign.campaign import Campaign
from flows.studies.cluster.study import ClusterStudy
from flows.studies.expansion.study import ExpansionStudy
from flows.studies.study import Study
from flows.studies.tangent.study import TangentStudy
from flows.studies.wannier.study import WannierStudy

_STUDIES: dict[str, type[Study[Any]]] = {
    "expansion": ExpansionStudy,
    "cluster": ClusterStudy,
    "wannier": WannierStudy,
    "tangent": TangentStudy,
}


def study_of(campaign: Campaign, epoch: int = 0) -> Study[Any]:
    study = _STUDIES[campaign.kind](campaign, epoch)
    study.check()
    return study
