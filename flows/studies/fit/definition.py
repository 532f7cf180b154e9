"""All that the rest of the program knows of a fit: an expansion's report, and more."""

from dataclasses import replace

from flows.studies.expansion import definition
from flows.studies.fit import contents, figures
from flows.studies.fit.study import FitStudy
from flows.studies.kind import Kind

_USUAL = definition.KIND.layout
KIND = Kind(
    definition.KIND.table,
    FitStudy,
    replace(
        _USUAL,
        campaign_json=contents.fit_json,
        spreadsheets={**contents.SPREADSHEETS, **(_USUAL.spreadsheets or {})},
        remarks=lambda dataset: _USUAL.remarks(dataset) + contents.fit_remarks(dataset),
        figures={"fit": figures.fit, **_USUAL.figures},
    ),
)
