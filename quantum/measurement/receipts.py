"""What a task's journal says of its jobs, which can be read without asking the device.

An *answer* holds the id that the service gave a job, and the entry `counts-…` its result. A job
that brought no result has an entry `ended-…`, with the seconds that it cost.
"""

import hashlib
import math
from collections.abc import Iterator

from nlce.record import Journal, Record
from quantum.measurement.billing import USUAL_DELAY, Bill, Tariff


def entries(journal: Journal, prefix: str) -> Iterator[Record]:
    names = (name for name in journal.names() if name.startswith(prefix))
    return filter(None, map(journal.get, names))


def short_name(identifier: str) -> str:
    """A name for a journal's entry that is safe whatever the service's id holds."""
    return hashlib.sha256(identifier.encode()).hexdigest()[:16]


def note_end(journal: Journal, job: str, seconds: float) -> None:
    """Note that a job will bring no result."""
    journal.put(f"ended-{short_name(job)}", Record(facts={"id": job, "seconds": seconds}))


def ended_jobs(journal: Journal) -> dict[str, float]:
    """The seconds that each job without a result has cost, by its id."""
    return {entry.facts["id"]: entry.facts["seconds"] for entry in entries(journal, "ended-")}


def outstanding_jobs(journal: Journal) -> list[str]:
    """The ids of the jobs that were sent, and have neither been fetched nor ended."""
    settled = {*ended_jobs(journal), *(entry.facts["job"] for entry in entries(journal, "counts-"))}
    sent = (entry.facts["id"] for entry in entries(journal, "answer-"))
    return [job for job in sent if job and job not in settled]


def fetched_seconds(journal: Journal) -> float:
    """What the jobs have cost whose results are in the journal."""
    bills = filter(None, (entry.facts.get("bill") for entry in entries(journal, "counts-")))
    return float(sum(bill["used"] or bill["estimated"] for bill in bills))


def session_markup(sessions: Journal, session: str | None) -> float:
    """How many seconds a closed session has cost for each second that its jobs ran."""
    entry = sessions.get(f"{short_name(session)}-closed") if session else None
    held, busy = (entry.facts.get(name) if entry else None for name in ("held", "busy"))
    return max(1.0, held / busy) if held and busy else 1.0


def bill_of(record: Record, sessions: Journal) -> Bill:
    """What the jobs of a record have cost, with their share of the time that sessions were held.

    A record without bills is estimated by IBM's rule, and what it used is unknown.
    """
    jobs = len(record.facts.get("jobs", ()))
    bills = record.facts.get("bills", [])
    if None in bills or len(bills) < jobs:
        usual = Tariff.of(USUAL_DELAY, 0.0, is_capped=False)
        return Bill(usual.seconds(record.facts["shots"], jobs), math.nan, jobs)
    total = Bill()
    for bill in bills:
        used = math.nan if bill["used"] is None else bill["used"]
        total += Bill(bill["estimated"], used * session_markup(sessions, bill["session"]), 1)
    return total
