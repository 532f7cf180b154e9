"""One job of Qiskit Runtime that is paid for once, whatever crashes in between.

The job carries a tag, by which the service can find it. Before each submission a claim is written
to the journal, and after it an answer with the job's id, or with None if it was refused. A claim
without an answer means that the job may exist, although the service does not list it yet.
"""

import contextlib
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from http import HTTPStatus
from typing import Any

from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMError

from nlce.errors import DeviceError, JobCancelledError, SessionClosedError
from nlce.record import Journal, Record
from quantum.measurement.receipts import ended_jobs, entries, note_end
from quantum.providers.ibm_service import (
    check_quota,
    find_job,
    is_passing,
    listed_jobs,
    patiently,
    seconds_used,
    status_of,
)
from quantum.providers.provider import Delivery, Submission
from quantum.providers.runtime import read_result

# Seconds that a job submitted by another attempt may take to be listed.
_LISTING = 20.0
_FAILURES = 2
# A session is billed while a finished job waits to be noticed.
_LONGEST_PAUSE = 2.0
_DEAD = ("ERROR", "CANCELLED")


class PaidJob:
    """A job that is sent only if none with its tag exists.

    `prepare` transpiles it, and gives the function that sends it with that tag.
    """

    def __init__(
        self,
        service: QiskitRuntimeService,
        journal: Journal,
        submission: Submission,
        prepare: Callable[[], Callable[[], Any]],
    ) -> None:
        self._service, self._journal, self._submission = service, journal, submission
        self._tag, self._prepare = submission.tag, cache(prepare)
        self._job: Any = None

    def _alive(self) -> Any:
        """Find the tag's job that has come furthest, or None, and cancel its unfinished duplicates.

        Jobs that have ended without a result do not count. Those that the journal knows do, even if
        they are not yet listed.
        """
        known = {entry.facts["id"] for entry in entries(self._journal, f"answer-{self._tag}")}
        names = {*listed_jobs(self._service, job_tags=[self._tag]), *known} - {
            None,
            *ended_jobs(self._journal),
        }
        ranked, lost = [], []
        for name in sorted(names):
            if (job := find_job(self._service, name)) is None:
                lost.append(name)
            elif (status := patiently(job.status)) in _DEAD:
                note_end(self._journal, name, seconds_used(job) or 0.0)
            else:
                ranked.append((status != "DONE", status != "RUNNING", name, job))
        if not ranked:
            for name in known.intersection(lost):
                raise _not_found(name)
            return None
        for unfinished, _, name, duplicate in sorted(ranked)[1:]:
            with contextlib.suppress(Exception):  # it has just finished by itself
                if unfinished:
                    patiently(duplicate.cancel)
            note_end(self._journal, name, seconds_used(duplicate) or 0.0)
        return min(ranked)[-1]

    def start(self) -> None:
        """Attach to the job if it exists, and submit it otherwise."""
        self._job = patiently(self._attach_or_submit)

    def _attach_or_submit(self) -> Any:
        """Give the tag's job, and submit it if there is none.

        Submissions are numbered, and only the attempt that writes a number's claim makes it. After
        a claim without an answer, the job is given some time to be listed.
        """
        number, deadline = 0, 0.0
        while True:
            while self._journal.get(f"claim-{self._tag}-{number}"):
                number, deadline = number + 1, time.monotonic() + _LISTING
            unanswered = number and not self._journal.get(f"answer-{self._tag}-{number - 1}")
            if job := self._alive():
                return job
            if unanswered and time.monotonic() < deadline:
                time.sleep(0.5)
                continue
            if (lost := sum(ended_jobs(self._journal).values())) > self._submission.losable:
                raise DeviceError(
                    f"jobs that brought no result have cost {lost:.0f} s, so sending this one "
                    "again could exceed device.qpu_seconds; raise that to go on"
                )
            check_quota(self._service, self._submission.seconds)
            self._prepare()  # before the claim, so that a fault in it leaves no doubt behind
            if self._journal.put(f"claim-{self._tag}-{number}", Record()):
                return self._send(f"answer-{self._tag}-{number}")

    def _send(self, answer: str) -> Any:
        """Submit the job, and write the journal's entry `answer` if the outcome is certain."""
        try:
            job = self._prepare()()
        except Exception as error:
            # After any other passing error, the service may have taken the job.
            if not is_passing(error) or status_of(error) == HTTPStatus.TOO_MANY_REQUESTS:
                self._journal.put(answer, Record(facts={"id": None}))
            if is_passing(error):
                raise
            # 1217 is IBM's code for a closed session.
            if re.search(r"code\W+1217\b|session (is|has been) closed", str(error), re.IGNORECASE):
                raise SessionClosedError("the Runtime session has ended") from None
            raise DeviceError(f"Qiskit Runtime refused a job: {error}") from None
        self._journal.put(answer, Record(facts={"id": job.job_id()}))
        # The client posts again after a 502, which can leave two jobs.
        with contextlib.suppress(DeviceError):  # a new job may not be found at once
            return self._alive() or job
        return job

    def result(self, timeout: float) -> Delivery:
        """Wait for the job, and give its counts. One that fails is submitted again, once."""
        deadline, failures, pause = time.monotonic() + timeout, 0, 0.1
        while (status := self._status()) != "DONE":
            if status in _DEAD:
                failures += 1
                self._after_end(status, failures)
                self.start()
            elif time.monotonic() > deadline:
                raise DeviceError(
                    f"job {self._job.job_id()} is still {status.lower()} after device.timeout; "
                    "the same command picks it up again, and `nlce cancel` cancels it"
                )
            time.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))
        for attempt in range(4):  # the result can lag behind the status
            if (found := patiently(self._job.result)) is not None:
                counts = read_result(
                    self._job.job_id(), found, self._submission.repeats, self._submission.qubits
                )
                # A job that has run costs something, so a bill of nothing is one that is not yet
                # made.
                used = seconds_used(self._job) or None
                return replace(counts, seconds=used, session=self._job.session_id)
            time.sleep(0.25 * 2**attempt)
        raise DeviceError(
            f"job {self._job.job_id()} is done, but the service returns no result for it; "
            "the same command asks again, without a new job"
        )

    def _status(self) -> str:
        try:
            return str(patiently(self._job.status))
        except (RequestsApiError, IBMError) as error:
            if status_of(error) == HTTPStatus.NOT_FOUND:
                raise _not_found(self._job.job_id()) from None
            raise

    def _after_end(self, status: str, failures: int) -> None:
        """Note what a job without a result has cost, and raise unless it is to be sent again."""
        name = self._job.job_id()
        note_end(self._journal, name, seconds_used(self._job) or 0.0)
        if status == "CANCELLED":
            raise JobCancelledError(
                f"job {name} was cancelled, so this run buys nothing more; finished jobs are kept, "
                "and a new run sends this one again"
            )
        reason = (patiently(self._job.error_message) or status).replace("\n", " ")
        if re.search(r"\b1305\b|ran too long", reason, re.IGNORECASE):  # IBM's code for that
            raise DeviceError(
                f"job {name} was stopped at its limit of {self._submission.limit} s, although it "
                f"was estimated at {self._submission.seconds:.0f} s; it is not sent again"
            )
        if failures == _FAILURES:
            raise DeviceError(
                f"job {name} failed twice ({reason}); finished jobs are kept, and the same command "
                "tries this one again"
            )


def _not_found(name: str) -> DeviceError:
    return DeviceError(
        f"job {name} was sent, but the service does not know it. It may belong to another account "
        "or instance, so it is not bought again. If it was deleted, `nlce cancel` writes it off, "
        "and the next run sends it anew"
    )
