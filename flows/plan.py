"""`nlce plan`: what a campaign needs, found without solving anything."""

from collections.abc import Sequence
from typing import Any

from flows.campaign.bonds import describe_bonds
from flows.campaign.campaign import Campaign
from flows.campaign.file import Source as CampaignSource
from flows.campaign.file import located
from flows.campaign.slips import slips_of
from flows.device_plan import describe_device
from flows.engine import machine
from flows.engine.feasibility import check_diagrams, check_memory
from flows.history import current_study
from flows.reading import load
from flows.reduction import output_folder
from flows.reports.summary import distinct_warnings
from flows.reports.writing import rendered, write
from flows.status import describe_jobs
from flows.studies.ledger import Ledger
from flows.studies.stacking import distinct_notes
from nlce.errors import InputError
from storage.store import Store


def _draw_lattice(campaign: Campaign, store: Store, out: str | None) -> str:
    """Write the figure of the lattice into the output folder, and give its path."""
    from flows.reports.lattice_figure import lattice_figure

    path = output_folder(out, campaign, store) / "lattice.png"
    figure = lattice_figure(campaign.name, campaign.model.geometry, describe_bonds(campaign.model))
    return str(write(path, rendered(figure, "png")))


def describe_plan(
    source: CampaignSource, location: str | None, overrides: Sequence[str], out: str | None = None
) -> dict[str, Any]:
    """The JSON of `nlce plan`. The figure of the lattice is the only thing that it writes."""
    campaign = load(source, overrides)
    ledger = Ledger(Store.open(location or campaign.default_store))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        pending = [job for job in study.all_jobs(ledger) if not ledger.has(job.problem)]
        if campaign.compute.is_local:
            check_memory(study, pending, machine.memory(campaign.compute))
        check_diagrams(pending)
        jobs, device = describe_jobs(study, ledger), describe_device(study, ledger)
    slips = slips_of(campaign)
    notes = distinct_notes(study.points, [of_point.notes for of_point in slips])
    labels = [point.label for point in study.points]
    try:
        figure = _draw_lattice(campaign, ledger.store, out)
    except (InputError, OSError) as error:
        figure = None
        notes.append(f"The lattice is not drawn ({error}).")
    if any(point.solver.tolerance for point in study.points):
        notes.append("solver.tolerance adds deeper circuits once these are solved.")
    if device and len(study.points) > len(device):
        notes.append(f"Each of the {len(study.points)} points has a budget of its own.")
    if stored := sum(point["stored_shots"] for point in device):
        notes.append(f"{stored:,} of these shots are in the store, and are not paid for again.")
    peak = {"peak_memory_bytes": max(job["memory_bytes"] for job in jobs)}
    return {
        "name": campaign.name,
        "store": ledger.store.location,
        **peak,
        "jobs": jobs,
        "device": device,
        "point_count": len(labels),
        "bonds": describe_bonds(campaign.model),
        "figure": figure,
        "warnings": distinct_warnings(labels, [of_point.warnings for of_point in slips]),
        "notes": notes,
    }
