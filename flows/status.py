"""`nlce status`: which jobs of a store's campaigns are finished, failed or missing."""

from typing import Any

from flows.history import History
from flows.queued import queued_in_store
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from storage.files import side_by_side
from storage.store import Store
from tasks.execute import last_failure
from tasks.problems.problem import BASE_MEMORY


def describe_jobs(study: Study[Any], ledger: Ledger) -> list[dict[str, Any]]:
    """Each job with its state: "finished", "failed" or "missing"."""
    study.read_ahead(ledger)
    jobs, store, rows = study.all_jobs(ledger), ledger.store, []
    unsolved = {job.key for job in jobs if not ledger.has(job.problem)}
    tried = list(unsolved and unsolved & store.journal_keys())
    failures = side_by_side(store.files, lambda key: last_failure(key, store), tried)
    failure_of = dict(zip(tried, failures, strict=True))
    for job in jobs:
        state, note = "finished", None
        if job.key in unsolved:
            note = failure_of.get(job.key)
            state = "failed" if note else "missing"
            if job.key in store.records.damaged:
                note = note or "its record is damaged, and the next run solves it again"
        sizes = {"qubits": job.problem.qubits, "memory_bytes": job.problem.memory + BASE_MEMORY}
        rows.append({"label": job.label, "key": job.key, **sizes, "state": state, "note": note})
    return rows


def describe_store(location: str) -> dict[str, Any]:
    """The JSON of `nlce status`: every campaign of the store, with its jobs."""
    ledger = Ledger(Store.open(location))
    history = History(ledger.store)
    campaigns = [
        {"name": name, "jobs": describe_jobs(history.study(name), ledger)}
        for name in history.names()
    ]
    queued = [
        {"id": job.id, "task": job.label, "backend": job.device.backend}
        for job in queued_in_store(history, ledger)
    ]
    return {"store": ledger.store.location, "campaigns": campaigns, "queued": queued}
