"""`nlce plan`: what a campaign needs, found without solving anything."""

from collections.abc import Sequence
from typing import Any

from flows.campaign.bonds import describe_bonds, describe_crystal
from flows.campaign.campaign import Campaign
from flows.campaign.file import Source as CampaignSource
from flows.campaign.file import located
from flows.campaign.references import describe_reference, reference_text
from flows.campaign.slips import slips_of
from flows.device_plan import describe_device
from flows.engine import machine
from flows.engine.feasibility import check_diagrams, check_memory
from flows.history import current_study
from flows.queued import queued_jobs, queued_text
from flows.reading import load
from flows.reduction import output_folder
from flows.reports.summary import distinct_warnings
from flows.reports.writing import rendered, write
from flows.status import describe_jobs
from flows.studies.ledger import Ledger
from flows.studies.stacking import distinct_notes
from nlce.errors import InputError
from quantum.settings import DeviceSettings
from storage.store import Store


def _references(campaign: Campaign) -> list[dict[str, Any]]:
    """Each point's reference, or none if the kind of study takes no [reference]."""
    if campaign.method_table.references == "polarised":
        return []
    return [describe_reference(point.model, campaign.model.geometry) for point in campaign.points]


def _reference_notes(references: list[dict[str, Any]], labels: list[str]) -> list[str]:
    """A note for each other kind of reference that later points of a sweep have."""
    firsts: dict[str, str] = {}
    for reference, label in zip(references, labels, strict=False):
        flavours = sum(unit["flavours"] for unit in reference["units"])
        firsts.setdefault(f"{reference_text(reference)}; bands: {flavours}", label)
    return [f"At {label} the reference is another: {text}." for text, label in firsts.items()][1:]


def _draw_lattice(
    campaign: Campaign, reference: dict[str, Any] | None, store: Store, out: str | None
) -> str:
    """Write the figure of the lattice into the output folder, and give its path."""
    from flows.reports.lattice_figure import lattice_figure

    path = output_folder(out, campaign, store) / "lattice.png"
    figure = lattice_figure(
        campaign.name, campaign.model.geometry, describe_bonds(campaign.model), reference
    )
    return str(write(path, rendered(figure, "png")))


def _device_notes(device: DeviceSettings, first: dict[str, Any], seconds: float) -> list[str]:
    """What all points will cost, whether the quota pays for it, and what a batch would save."""
    from quantum.providers.choice import provider_for

    notes = [f"The campaign has about {seconds:,.0f} s of QPU time still to pay."]
    if held := first["session_seconds"]:
        notes.append(
            f'A session is billed for as long as it is held. With device.mode = "batch", a point '
            f"would cost about {held - first['batch_seconds']:,.0f} s less for the same shots, and "
            "more if the network or this machine is slow."
        )
    try:
        provider_for(device).check_quota(seconds)
    except InputError as error:
        notes.append(f"A run would be refused: {error}.")
    return notes


def describe_plan(
    source: CampaignSource, location: str | None, overrides: Sequence[str], out: str | None = None
) -> dict[str, Any]:
    """The JSON of `nlce plan`. The figure of the lattice is the only thing that it writes."""
    campaign = load(source, overrides)
    ledger = Ledger(Store.open(location or campaign.default_store))
    with located(source, overrides):
        study = current_study(campaign, ledger)
        study.read_ahead(ledger)
        pending = [job for job in study.all_jobs(ledger) if not ledger.has(job.problem)]
        if campaign.compute.is_local:
            check_memory(study, pending, machine.memory(campaign.compute))
        check_diagrams(pending)
        jobs, (device, seconds) = describe_jobs(study, ledger), describe_device(study, ledger)
        outline, doubts = study.outline()
    slips = slips_of(campaign)
    notes = distinct_notes(study.points, [of_point.notes for of_point in slips])
    labels = [point.label for point in study.points]
    references = _references(campaign)
    notes += _reference_notes(references, labels)
    reference = references[0] if references else None
    try:
        figure = _draw_lattice(campaign, reference, ledger.store, out)
    except (InputError, OSError) as error:
        figure = None
        notes.append(f"The lattice is not drawn ({error}).")
    if any(point.solver.tolerance for point in study.points):
        notes.append("solver.tolerance adds deeper circuits once these are solved.")
    if device and len(study.points) > len(device):
        notes.append(f"Each of the {len(study.points)} points has a budget of its own.")
    if stored := sum(point["stored_shots"] for point in device):
        notes.append(f"{stored:,} of these shots are in the store, and are not paid for again.")
    if campaign.device and seconds:
        notes += _device_notes(campaign.device, device[0], seconds)
    if queued := queued_text(queued_jobs(study, ledger), ledger.store):
        notes.append(queued)
    peak = {"peak_memory_bytes": max(job["memory_bytes"] for job in jobs)}
    return {
        "name": campaign.name,
        "store": ledger.store.location,
        **peak,
        "jobs": jobs,
        "device": device,
        "qpu_seconds": seconds,
        "point_count": len(labels),
        "bonds": describe_bonds(campaign.model),
        "crystal": describe_crystal(campaign.model),
        "energy_unit": campaign.model.energy_unit,
        "reference": reference,
        "figure": figure,
        "warnings": distinct_warnings(labels, [of_point.warnings | doubts for of_point in slips]),
        "notes": notes,
        **outline,
    }
