"""One job of Qiskit Runtime that is paid for once, whatever crashes in between.

The job carries a tag, by which the service can find it. Before each submission a claim is written
to the journal, and after it an answer with the job's id, or with None if it was refused. A claim
without an answer means that the job may exist, although the service does not list it yet.
"""

import contextlib
import re
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any

from qiskit_ibm_runtime import QiskitRuntimeService

from nlce.errors import DeviceError, SessionClosedError
from nlce.record import Journal, Record
from quantum.providers.ibm_service import check_quota, is_passing, patiently, status_of

# Seconds that a job submitted by another attempt may take to be listed.
_LISTING = 20.0
_FAILURES = 2
_DEAD = ("ERROR", "CANCELLED")


class PaidJob:
    """A job that is sent only if none with its `tag` exists. `submit` sends it with that tag."""

    def __init__(
        self, service: QiskitRuntimeService, journal: Journal, tag: str, submit: Callable[[], Any]
    ) -> None:
        self._service, self._journal, self._tag, self._submit = service, journal, tag, submit
        self._job: Any = None

    def _entries(self, kind: str) -> list[Record]:
        names = (name for name in self._journal.names() if name.startswith(f"{kind}-{self._tag}"))
        return [entry for name in names if (entry := self._journal.get(name))]

    def _alive(self) -> Any:
        """Find the tag's job that has come furthest, or None, and cancel its unfinished duplicates.

        Jobs that have failed do not count. Those that the journal knows do, even if not yet listed.
        """
        jobs = patiently(lambda: self._service.jobs(job_tags=[self._tag], limit=None))
        known = {entry.facts["id"] for entry in self._entries("answer") if entry.facts["id"]}
        unlisted = sorted(known - {job.job_id() for job in jobs})
        jobs += [patiently(partial(self._service.job, name)) for name in unlisted]
        ranked = sorted(
            (status != "DONE", status != "RUNNING", job.job_id(), job)
            for job in jobs
            if (status := patiently(job.status)) not in _DEAD
        )
        for unfinished, _, _, duplicate in ranked[1:]:
            if unfinished:
                with contextlib.suppress(Exception):  # it has just finished by itself
                    patiently(duplicate.cancel)
        return ranked[0][-1] if ranked else None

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
            check_quota(self._service)
            if self._journal.put(f"claim-{self._tag}-{number}", Record()):
                return self._send(f"answer-{self._tag}-{number}")

    def _send(self, answer: str) -> Any:
        """Submit the job, and write the journal's entry `answer` if the outcome is certain."""
        try:
            job = self._submit()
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
        return self._alive() or job

    def result(self, timeout: float) -> tuple[str, Any]:
        """Wait for the job, and give its id and result. One that fails is submitted again, once."""
        deadline, failures, pause = time.monotonic() + timeout, 0, 0.1
        while (status := patiently(self._job.status)) != "DONE":
            if status in _DEAD:
                failures += 1
                if failures == _FAILURES:
                    reason = (patiently(self._job.error_message) or status).replace("\n", " ")
                    raise DeviceError(
                        f"job {self._job.job_id()} failed twice ({reason}); finished jobs are "
                        "kept, and the same command tries this one again"
                    )
                self.start()
            elif time.monotonic() > deadline:
                raise DeviceError(
                    f"job {self._job.job_id()} is still {status.lower()} after device.timeout; "
                    "the same command picks it up again"
                )
            time.sleep(pause := min(1.5 * pause, 10))
        for attempt in range(4):  # the result can lag behind the status
            if (found := patiently(self._job.result)) is not None:
                return self._job.job_id(), found
            time.sleep(0.25 * 2**attempt)
        raise DeviceError(
            f"job {self._job.job_id()} is done, but the service returns no result for it; "
            "the same command asks again, without a new job"
        )
