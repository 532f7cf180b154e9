"""The provider for IBM's quantum computers, through the Qiskit Runtime service."""

import contextlib
import hashlib
import os
import platform
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import psutil
from qiskit.transpiler import Target
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, SamplerV2, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from nlce.errors import DeviceError, InputError
from nlce.record import Journal, Record
from quantum.providers.ibm_jobs import PaidJob
from quantum.providers.ibm_service import check_quota, connect, patiently, remote_backend
from quantum.providers.provider import Provider, Submission, Waiting
from quantum.providers.runtime import mode_class, sampler_inputs, sampler_options
from quantum.settings import DeviceSettings


class Ibm(Provider):
    """A backend "ibm_*" of the user's account. The service is first called when it is needed."""

    most_shots = 10_000_000  # IBM's limit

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

    def check(self, qubits: int) -> None:
        """Refuse a backend that is too small, or an account that has no quota left."""
        super().check(qubits)
        check_quota(self._service)

    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Send the job, or attach to the one with its tag that an earlier attempt has sent."""
        inputs = sampler_inputs(submission, submission.patch.qubits, self._backend.target)
        options = sampler_options(self.settings, submission)

        def submit() -> Any:
            sampler = SamplerV2(mode=self._mode(session), options=options)
            return sampler.run(inputs, shots=submission.shots)

        job = PaidJob(self._service, journal, submission.tag, submit)
        job.start()
        return partial(job.result, self.settings.timeout)

    def _mode(self, session: str | None) -> Any:
        """What the Sampler runs in: the session or batch with this id, or else the bare backend."""
        if session is None:
            return self._backend
        if session not in self._joined:
            kind = mode_class(self.settings)
            self._joined[session] = patiently(lambda: kind.from_id(session, self._service))
        return self._joined[session]

    @contextlib.contextmanager
    def session(self, journal: Journal) -> Iterator[str | None]:
        """Open a session or a batch, and close it whatever happens.

        The journal holds its id, so that the next run can close it if this process is killed.
        """
        settings = self.settings
        if settings.mode == "job":
            yield None
            return
        service, backend = self._service, self._backend
        _close_abandoned(service, journal)
        try:
            session = patiently(lambda: mode_class(settings)(backend))
        except RequestsApiError as error:
            if re.search(r"code\W+1352\b", str(error)):  # IBM's code for a mode not in the plan
                raise InputError(
                    'device.mode: this plan cannot open sessions; set mode = "batch" or "job"'
                ) from None
            raise DeviceError(
                f"Qiskit Runtime refused to open a {settings.mode}: {error}"
            ) from None
        name = hashlib.sha256(session.session_id.encode()).hexdigest()[:16]
        try:
            owner = {"host": platform.node(), "process": os.getpid(), "mode": settings.mode}
            journal.put(name, Record(facts=owner | {"id": session.session_id}))
            yield session.session_id
        finally:
            _close(session, name, journal)


def _close(session: Any, name: str, journal: Journal) -> None:
    """Close a session and note that in the journal. Its queued jobs still run."""
    with contextlib.suppress(Exception):  # then it times out, or the next run closes it
        patiently(session.close)
        journal.put(f"{name}-closed", Record())


def _close_abandoned(service: QiskitRuntimeService, journal: Journal) -> None:
    """Close the sessions that processes on this machine left open when they were killed."""
    names = set(journal.names())
    for name in sorted(names):
        if name.endswith("-closed") or f"{name}-closed" in names:
            continue
        owner = entry.facts if (entry := journal.get(name)) else {}
        if owner.get("host") == platform.node() and not psutil.pid_exists(owner["process"]):
            with contextlib.suppress(Exception):
                kind = Batch if owner["mode"] == "batch" else Session
                _close(kind.from_id(owner["id"], service), name, journal)
