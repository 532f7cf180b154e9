"""`nlce status`: which jobs of a store's campaigns are finished, failed or missing."""

from typing import Any

from flows.history import stored_names, stored_study
from flows.queued import queued_in_store
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from storage.store import Store
from tasks.execute import last_failure
from tasks.problems.problem import BASE_MEMORY


def describe_jobs(study: Study[Any], ledger: Ledger) -> list[dict[str, Any]]:
    """Each job with its state: "finished", "failed" or "missing"."""
    rows = []
    for job in study.all_jobs(ledger):
        state, note = "finished", None
        if not ledger.has(job.problem):
            note = last_failure(job.key, ledger.store) if ledger.store.id else None
            state = "failed" if note else "missing"
            if job.key in ledger.store.records.damaged:
                note = note or "its record is damaged, and the next run solves it again"
        sizes = {"qubits": job.problem.qubits, "memory_bytes": job.problem.memory + BASE_MEMORY}
        rows.append({"label": job.label, "key": job.key, **sizes, "state": state, "note": note})
    return rows


def describe_store(location: str) -> dict[str, Any]:
    """The JSON of `nlce status`: every campaign of the store, with its jobs."""
    ledger = Ledger(Store.open(location))
    campaigns = [
        {"name": name, "jobs": describe_jobs(stored_study(ledger.store, name), ledger)}
        for name in stored_names(ledger.store)
    ]
    queued = [
        {"id": job.id, "task": job.label, "backend": job.device.backend}
        for job in queued_in_store(ledger)
    ]
    return {"store": ledger.store.location, "campaigns": campaigns, "queued": queued}
