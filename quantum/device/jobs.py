"""One Runtime job that is paid for once, whatever crashes in between.

Its tag is journalled before it is submitted, and looked up before any submission.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from qiskit_ibm_runtime import QiskitRuntimeService

from nlce.errors import DeviceError, SessionClosedError
from nlce.record import Journal, Record
from quantum.device.backends import check_quota, is_passing, patiently

# Seconds that a job submitted by another attempt may take to be listed.
_LISTING = 20.0
_FAILURES = 2
_DEAD = ("ERROR", "CANCELLED")


class PaidJob:
    """`submit` sends the job with the given tag."""

    def __init__(
        self, service: QiskitRuntimeService, journal: Journal, tag: str, submit: Callable[[], Any]
    ) -> None:
        self._service, self._journal, self._tag, self._submit = service, journal, tag, submit
        self._job: Any = None

    def _alive(self) -> Any:
        """The one job with the tag that counts. Any other that has yet to finish is cancelled."""
        jobs = patiently(lambda: self._service.jobs(job_tags=[self._tag], limit=None))
        known = [
            self._journal.get(n) for n in self._journal.names() if n.startswith(f"id-{self._tag}")
        ]
        unlisted = {entry.facts["id"] for entry in known if entry} - {job.job_id() for job in jobs}
        jobs += [patiently(lambda id=id: self._service.job(id)) for id in sorted(unlisted)]
        ranked = sorted(
            ((status != "DONE", status != "RUNNING", job.job_id(), job))
            for job in jobs
            if (status := patiently(job.status)) not in _DEAD
        )
        for unfinished, _, _, duplicate in ranked[1:]:
            if unfinished:
                with contextlib.suppress(Exception):  # it has just finished by itself
                    duplicate.cancel()
        return ranked[0][-1] if ranked else None

    def start(self) -> None:
        """Attach to the job if it exists, and submit it otherwise."""
        if not self._journal.put(f"tag-{self._tag}", Record(facts={"time": time.time()})):
            claim = self._journal.get(f"tag-{self._tag}")
            deadline = (claim.facts["time"] if claim else 0) + _LISTING
            answered = any(n.startswith(f"id-{self._tag}") for n in self._journal.names())
            while (
                not (answered or self._journal.get(f"refused-{self._tag}"))
                and time.time() < deadline
            ):
                if self._alive():
                    break
                time.sleep(1)
        self._job = patiently(self._attach_or_submit)

    def _attach_or_submit(self) -> Any:
        if job := self._alive():
            return job
        check_quota(self._service)
        try:
            job = self._submit()
        except Exception as error:
            if is_passing(error):
                raise
            self._journal.put(f"refused-{self._tag}", Record())
            if "1217" in str(error) or "session is closed" in str(error).lower():
                raise SessionClosedError("the Runtime session has ended") from None
            raise DeviceError(f"Qiskit Runtime refused a job: {error}") from None
        self._journal.put(f"id-{self._tag}-{time.time_ns()}", Record(facts={"id": job.job_id()}))
        # The client posts again after a 502, which can leave two jobs.
        return self._alive() or job

    def result(self, timeout: float) -> tuple[str, Any]:
        """The job's id and result. One that failed is submitted again, once."""
        deadline, failures, pause = time.monotonic() + timeout, 0, 0.1
        while (status := patiently(self._job.status)) != "DONE":
            if status in _DEAD:
                failures += 1
                reason = self._job.error_message() or status.lower()
                if failures == _FAILURES:
                    raise DeviceError(f"job {self._job.job_id()} failed again ({reason})")
                self._job = patiently(self._attach_or_submit)
            elif time.monotonic() > deadline:
                raise DeviceError(
                    f"job {self._job.job_id()} is still {status.lower()} after device.timeout; "
                    "the same command picks it up again"
                )
            time.sleep(pause := min(1.5 * pause, 10))
        for attempt in range(4):
            if (found := patiently(self._job.result)) is not None:
                return self._job.job_id(), found
            time.sleep(0.25 * 2**attempt)
        raise DeviceError(
            f"job {self._job.job_id()} is done, but the service returns no result for it; "
            "the same command asks again, without a new job"
        )
