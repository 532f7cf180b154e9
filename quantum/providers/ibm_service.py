"""Talking to IBM's service: accounts, backends and quota, with patience for passing errors.

Credentials stay with Qiskit. Only names and ids pass through here.
"""

import math
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar

import tenacity
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMInputValueError, IBMRuntimeError, RuntimeJobNotFound

from nlce.errors import DeviceError, InputError
from nlce.parsing import suggestion
from quantum.settings import DeviceSettings

_T = TypeVar("_T")
_ATTEMPTS = 12
_NO_ANSWER = -1


def status_of(error: BaseException | None) -> int | None:
    """The HTTP status behind an error: -1 if no answer came, and None if no request failed."""
    if error is None or isinstance(error, DeviceError | InputError):
        return None
    status = getattr(error, "status_code", None) or getattr(error, "code", None)
    if isinstance(status, int) and status >= 400:
        return status
    if isinstance(error, RequestsApiError | OSError):
        return _NO_ANSWER
    return status_of(error.__cause__ or error.__context__)


def is_passing(error: BaseException) -> bool:
    """Whether an error is the service's or the network's, and may go away."""
    status = status_of(error) if isinstance(error, Exception) else None
    passing = (_NO_ANSWER, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    return status is not None and (status in passing or status >= HTTPStatus.INTERNAL_SERVER_ERROR)


def patiently(call: Callable[[], _T]) -> _T:
    """Repeat a request that is safe to repeat, for about four minutes."""
    try:
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception(is_passing),
            wait=tenacity.wait_exponential(multiplier=0.25, max=60),
            stop=tenacity.stop_after_attempt(_ATTEMPTS),
        )(call)
    except tenacity.RetryError as error:
        status = status_of(last := error.last_attempt.exception())
        cause = type(last).__name__ if status == _NO_ANSWER else f"HTTP {status}"
        raise DeviceError(
            f"Qiskit Runtime does not answer ({cause}). Nothing is lost: the same command goes on"
        ) from None


def connect(settings: DeviceSettings) -> QiskitRuntimeService:
    """Open the service with the account that Qiskit has saved or finds in the environment."""
    try:
        return patiently(lambda: QiskitRuntimeService(name=settings.account))
    except (AccountNotFoundError, InvalidAccountError, IBMInputValueError) as error:
        problem = "was found" if isinstance(error, AccountNotFoundError) else "was accepted"
        raise InputError(
            f"device.account: no IBM Quantum account {problem}. Save one with "
            "QiskitRuntimeService.save_account(), or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
        ) from None


def remote_backend(service: QiskitRuntimeService, name: str) -> Any:
    """Find the account's backend of this name, or refuse the name and suggest another."""

    @tenacity.retry(  # one failed listing looks like an unknown name
        retry=tenacity.retry_if_exception_type(QiskitBackendNotFoundError),
        stop=tenacity.stop_after_attempt(3),
        wait=tenacity.wait_fixed(0.5),
        reraise=True,
    )
    def find() -> Any:
        return patiently(lambda: service.backend(name))

    try:
        return find()
    except QiskitBackendNotFoundError:
        names = [backend.name for backend in patiently(service.backends)]
        raise InputError(
            f"device.backend: this account has no {name}; {suggestion(name, names)}"
        ) from None


def seconds_left(service: QiskitRuntimeService) -> float:
    """What is left of the instance's quota. It is infinite if there is no limit in seconds."""
    usage = patiently(service.usage)
    return (
        0.0 if usage.get("usage_limit_reached") else usage.get("usage_remaining_seconds", math.inf)
    )


def check_quota(service: QiskitRuntimeService, seconds: float) -> None:
    """Refuse work that the quota cannot pay for, since its jobs would wait or be cut short."""
    if (left := seconds_left(service)) <= 0:
        raise InputError(
            "device.account: the instance has used up its quota, so jobs would wait for ever. "
            "Raise its limit, choose another instance, or run again in the next period"
        )
    if left < seconds:
        raise InputError(
            f"device.account: the instance has {left:,.0f} s of its quota left, and the work that "
            f"is still to be sent needs about {seconds:,.0f} s. Lower device.qpu_seconds or "
            "device.shots, raise the instance's limit, or run again in the next period"
        )


def listed_jobs(service: QiskitRuntimeService, **filters: Any) -> list[str]:
    """The ids of the jobs that the service lists for these filters.

    `service.jobs` pages on until it has as many as the service says there are, which never ends if
    that count is ahead of the list. This stops at the first page that brings nothing new.
    """
    found: dict[str, None] = {}
    while True:
        ask = partial(service._active_api_client.jobs_get, limit=100, skip=len(found), **filters)
        page, known = patiently(ask), len(found)
        found |= dict.fromkeys(job["id"] for job in page["jobs"])
        if not known < len(found) < page["count"]:
            return list(found)


def find_job(service: QiskitRuntimeService, name: str) -> Any:
    """The job with this id, or None if the service does not know it."""
    try:
        return patiently(partial(service.job, name))
    except RuntimeJobNotFound:
        return None


def seconds_used(job: Any) -> float | None:
    """What a job has cost, by the running count until it is billed; None if it is not told."""
    try:
        used = patiently(partial(job.usage, partial=True))
    except IBMRuntimeError:
        return None
    return None if used is None else float(used)
