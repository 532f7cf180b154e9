"""All that the rest of the program knows of [wannier], as one value."""

from flows.reports.result import Layout, Overlay
from flows.studies.kind import Kind
from flows.studies.wannier import contents, figures
from flows.studies.wannier.settings import TABLE
from flows.studies.wannier.study import WannierStudy

KIND = Kind(
    TABLE,
    WannierStudy,
    Layout(
        point_json=contents.point_json,
        spreadsheets=contents.SPREADSHEETS,
        columns=contents.columns,
        explained_errors={"ω": "omega_error"},
        device_note="Weights, profile, gap, Fourier coefficient and solver error come from the "
        "simulated circuits, not from the device.",
        figures={
            "dispersion": figures.dispersion,
            "wannier-state": figures.wannier_state,
            "sweep": figures.sweep,
        },
        system=lambda options: f"{options.excitation} on a ring of {options.sites} sites",
        overlay=Overlay(figures.draw_band),
    ),
)
