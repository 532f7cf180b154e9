"""The jobs that were sent to a device and not yet fetched, and `nlce cancel`."""

import shlex
from typing import Any, NamedTuple

from flows.history import History
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from quantum.measurement.receipts import note_end, outstanding_jobs
from quantum.settings import DeviceSettings
from storage.store import Store
from tasks.problems.allocation import Allocation
from tasks.problems.counts import Measurement
from tasks.problems.problem import Job


class Queued(NamedTuple):
    """A job on a device, with the key and the label of the task that has sent it."""

    id: str
    key: str
    label: str
    device: DeviceSettings


def queued_jobs(study: Study[Any], ledger: Ledger) -> list[Queued]:
    """The study's jobs that may still run, or whose results wait. The device is not asked."""
    device = study.campaign.device
    if device is None or ledger.store.id is None:
        return []
    study.read_ahead(ledger)
    jobs = {job.key: job for job in study.all_jobs(ledger)}
    for job in list(jobs.values()):  # other budgets may have begun batches of the same series
        for series in job.problem.series if isinstance(job.problem, Allocation) else ():
            for batch in ledger.store.journal(series.key).names():
                other = Job(Measurement(series, device, batch, ()), "measure, under another budget")
                jobs.setdefault(other.key, other)
    return [
        Queued(name, job.key, job.label, device)
        for job in jobs.values()
        if job.problem.on_device and not ledger.has(job.problem)
        for name in outstanding_jobs(ledger.store.journal(job.key))
    ]


def queued_in_store(history: History, ledger: Ledger) -> list[Queued]:
    """The same for every version of every campaign that the store has seen."""
    studies = history.device_studies()
    return list({job.id: job for study in studies for job in queued_jobs(study, ledger)}.values())


def queued_text(jobs: list[Queued], store: Store) -> str:
    """A sentence that tells the user what is still queued, or nothing if no job is."""
    if not jobs:
        return ""
    return (
        f"Still on the device, and paid for when they run: {', '.join(job.id for job in jobs)}. "
        f"The next run fetches them, and `nlce cancel {shlex.quote(store.location)}` cancels them."
    )


def cancel(location: str) -> dict[str, Any]:
    """The JSON of `nlce cancel`, which cancels a store's queued jobs and closes its sessions.

    A job that is done stays in the journal, so that the next run fetches its result.
    """
    from quantum.providers.choice import provider_for

    ledger, found = Ledger(Store.open(location)), []
    history = History(ledger.store)
    jobs = queued_in_store(history, ledger)
    devices = {study.campaign.device for study in history.device_studies()}
    providers = {device: provider_for(device) for device in devices if device}
    for job in jobs:
        state, seconds = providers[job.device].cancel(job.id)
        if state != "done":
            note_end(ledger.store.journal(job.key), job.id, seconds)
        found.append(
            {"id": job.id, "task": job.label, "backend": job.device.backend, "state": state}
        )
    for provider in providers.values():
        provider.close_sessions(ledger.store.journal("sessions"))
    return {"store": ledger.store.location, "jobs": found}
