"""All that the rest of the program knows of [cluster], as one value."""

from flows.campaign.method_table import MethodTable, check_cells
from flows.reports.result import Layout
from flows.studies.cluster import contents, figures
from flows.studies.cluster.settings import ClusterSettings
from flows.studies.cluster.study import ClusterStudy
from flows.studies.kind import Kind
from nlce.geometry.fit import Extent


def _system(options: ClusterSettings) -> str:
    cells = " × ".join(map(str, options.cells))
    return f"{'periodic' if options.periodic else 'open'} cluster of {cells} cells"


KIND = Kind(
    MethodTable(
        "cluster",
        ClusterSettings,
        check=check_cells,
        references="finite",
        extent=lambda options: Extent(options.cells, options.periodic),
    ),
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
