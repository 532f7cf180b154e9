"""The provider for IBM's quantum computers, through the Qiskit Runtime service."""

import contextlib
import os
import platform
import re
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import psutil
from qiskit.transpiler import Target
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, SamplerV2, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from nlce.errors import DeviceError, InputError
from nlce.record import Journal, Record
from quantum.measurement.receipts import short_name
from quantum.providers.ibm_jobs import PaidJob
from quantum.providers.ibm_service import (
    check_quota,
    connect,
    find_job,
    listed_jobs,
    patiently,
    remote_backend,
    seconds_left,
    seconds_used,
)
from quantum.providers.provider import Provider, Submission, Waiting
from quantum.providers.runtime import mode_class, sampler_inputs, sampler_options
from quantum.settings import DeviceSettings

_FINAL = {"DONE": "done", "ERROR": "failed", "CANCELLED": "cancelled"}


class Ibm(Provider):
    """A backend "ibm_*" of the user's account. The service is first called when it is needed."""

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._joined: dict[str, Any] = {}

    @cached_property
    def _service(self) -> QiskitRuntimeService:
        return connect(self.settings)

    @cached_property
    def _backend(self) -> Any:
        return remote_backend(self._service, self.settings.backend)

    def target(self, qubits: int) -> Target:
        return self._backend.target

    def check_quota(self, seconds: float) -> None:
        check_quota(self._service, seconds)

    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Send the job, or attach to the one with its tag that an earlier attempt has sent."""

        def prepare() -> Callable[[], Any]:
            inputs = sampler_inputs(submission.program(), self._backend.target)
            options = sampler_options(self.settings, submission, submission.shots)
            return lambda: SamplerV2(mode=self._mode(session), options=options).run(
                inputs, shots=submission.shots
            )

        job = PaidJob(self._service, journal, submission, prepare)
        job.start()
        return partial(job.result, self.settings.timeout)

    def cancel(self, job: str) -> tuple[str, float]:
        if (found := find_job(self._service, job)) is None:
            return "not found", 0.0
        if patiently(found.status) not in _FINAL:
            with contextlib.suppress(RuntimeInvalidStateError):  # it has just finished by itself
                patiently(found.cancel)
        return _FINAL.get(patiently(found.status), "cancelled"), seconds_used(found) or 0.0

    def _mode(self, session: str | None) -> Any:
        """What the Sampler runs in: the session or batch with this id, or else the bare backend."""
        if session is None:
            return self._backend
        if session not in self._joined:
            kind = mode_class(self.settings)
            self._joined[session] = patiently(lambda: kind.from_id(session, self._service))
        return self._joined[session]

    @contextlib.contextmanager
    def session(self, journal: Journal, limit: int | None = None) -> Iterator[str | None]:
        """Open a session or a batch, and close it whatever happens.

        The journal holds its id, so that the next run can close it if this process is killed.
        """
        settings = self.settings
        # Without quota nothing can be sent, and jobs that are paid for are fetched without a
        # session.
        if settings.mode == "job" or seconds_left(self._service) <= 0:
            yield None
            return
        service, backend = self._service, self._backend
        _close_open(service, journal, only_abandoned=True)
        try:
            session = patiently(lambda: mode_class(settings)(backend, max_time=limit))
        except RequestsApiError as error:
            if re.search(r"code\W+1352\b", str(error)):  # IBM's code for a mode not in the plan
                raise InputError(
                    'device.mode: this plan cannot open sessions; set mode = "batch" or "job"'
                ) from None
            raise DeviceError(
                f"Qiskit Runtime refused to open a {settings.mode}: {error}"
            ) from None
        name = short_name(session.session_id)
        try:
            owner = {"host": platform.node(), "process": os.getpid(), "mode": settings.mode}
            journal.put(name, Record(facts=owner | {"id": session.session_id}))
            yield session.session_id
        finally:
            _close(service, session, name, journal)

    def close_sessions(self, journal: Journal) -> None:
        names = set(journal.names())
        if any(f"{name.removesuffix('-closed')}-closed" not in names for name in names):
            _close_open(self._service, journal, only_abandoned=False)


def _close(service: QiskitRuntimeService, session: Any, name: str, journal: Journal) -> None:
    """Close a session, and note that in the journal with its bill. Its queued jobs still run."""
    with contextlib.suppress(Exception):  # then it times out, or the next run closes it
        patiently(session.close)
        bill = {}
        with contextlib.suppress(Exception):
            if not isinstance(session, Batch):
                jobs = (
                    find_job(service, job)
                    for job in listed_jobs(service, session_id=session.session_id)
                )
                bill = {
                    "held": session.usage(),
                    "busy": sum(seconds_used(job) or 0 for job in jobs),
                }
        journal.put(f"{name}-closed", Record(facts=bill))


def _close_open(service: QiskitRuntimeService, journal: Journal, *, only_abandoned: bool) -> None:
    """Close the open sessions, or only those whose process on this machine was killed."""
    names = set(journal.names())
    for name in sorted(names):
        if name.endswith("-closed") or f"{name}-closed" in names:
            continue
        owner = entry.facts if (entry := journal.get(name)) else {}
        is_abandoned = owner.get("host") == platform.node() and not psutil.pid_exists(
            owner["process"]
        )
        if is_abandoned or not only_abandoned:
            with contextlib.suppress(Exception):
                kind = Batch if owner["mode"] == "batch" else Session
                _close(service, kind.from_id(owner["id"], service), name, journal)
