"""All that the rest of the program knows of [expansion], as one value."""

from flows.reports.result import Layout, Overlay
from flows.studies.expansion import contents, figures, neutron_figures, spectrum_figures
from flows.studies.expansion.settings import TABLE
from flows.studies.expansion.study import ExpansionStudy
from flows.studies.kind import Kind

KIND = Kind(
    TABLE,
    ExpansionStudy,
    Layout(
        point_json=contents.point_json,
        spreadsheets=contents.SPREADSHEETS,
        columns=contents.columns,
        campaign_json=contents.campaign_json,
        explained_errors={"ω": "omega_error", "the energy per site": "energy_error"},
        remarks=contents.remarks,
        device_note="Lower orders, and the truncation and solver errors, come from the simulated "
        "circuits, not from the device.",
        figures={
            "neutron": neutron_figures.along_path,
            "constant-energy": neutron_figures.constant_energy,
            "powder": neutron_figures.powder,
            "spectrum": spectrum_figures.spectrum,
            "dispersion": figures.dispersion,
            "cuts": spectrum_figures.cuts,
            "sum-rules": spectrum_figures.sum_rules,
            "convergence": figures.convergence,
            "structure-factor": figures.structure_factor,
            "sweep": figures.sweep,
            "deviation": figures.deviation,
            "noise": figures.noise,
        },
        system=lambda options: f"clusters of up to {options.max_sites} sites",
        overlay=Overlay(figures.draw_bands, has_path=True, backdrop=spectrum_figures.draw_spectrum),
    ),
)
