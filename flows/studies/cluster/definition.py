"""All that the rest of the program knows of [cluster], as one value."""

from flows.reports.result import Layout
from flows.studies.cluster import contents, figures
from flows.studies.cluster.settings import TABLE, ClusterSettings
from flows.studies.cluster.study import ClusterStudy
from flows.studies.kind import Kind


def _system(options: ClusterSettings) -> str:
    cells = " × ".join(map(str, options.cells))
    return f"{'periodic' if options.periodic else 'open'} cluster of {cells} cells"


KIND = Kind(
    TABLE,
    ClusterStudy,
    Layout(
        point_json=contents.point_json,
        spreadsheets=contents.SPREADSHEETS,
        columns=contents.columns,
        device_note="The solver error comes from the simulated circuits, not from the device.",
        figures={"spectrum": figures.spectrum, "deviation": figures.deviation},
        system=_system,
    ),
)
