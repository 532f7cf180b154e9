"""All that the rest of the program knows of [tangent], as one value."""

from flows.reports.result import Layout, Overlay
from flows.studies.kind import Kind
from flows.studies.tangent import contents, figures
from flows.studies.tangent.settings import TABLE, TangentSettings
from flows.studies.tangent.study import TangentStudy


def _system(options: TangentSettings) -> str:
    cells = " × ".join(map(str, options.cells))
    return f"{'ring' if len(options.cells) == 1 else 'torus'} of {cells} cells"


KIND = Kind(
    TABLE,
    TangentStudy,
    Layout(
        point_json=contents.point_json,
        spreadsheets=contents.SPREADSHEETS,
        columns=contents.columns,
        device_note="Quantum numbers, pole strengths and solver errors come from the simulated "
        "circuits, not from the device.",
        figures={
            "levels": figures.levels,
            "structure-factor": figures.structure_factor,
            "sweep": figures.sweep,
        },
        system=_system,
        overlay=Overlay(figures.draw_excitations),
    ),
)
