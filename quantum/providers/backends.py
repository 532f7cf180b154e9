"""Backends, accounts and sessions. Credentials stay with Qiskit: only names and ids pass here."""

import contextlib
import hashlib
import itertools
import os
import platform
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeVar

import numpy as np
import psutil
import tenacity
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CZGate, Measure, RZGate, SXGate, XGate
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Session, fake_provider
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from nlce.errors import DeviceError, InputError
from nlce.parsing import suggestion
from nlce.record import Journal, Record
from quantum.settings import DeviceSettings

_T = TypeVar("_T")
MAX_QUBITS = 24
_ATTEMPTS = 12


def status_of(error: BaseException | None) -> int | None:
    """The HTTP status behind an error, or -1 if the service gave no answer."""
    if error is None or isinstance(error, DeviceError | InputError):
        return None
    status = getattr(error, "status_code", None) or getattr(error, "code", None)
    if isinstance(status, int) and status >= 400:
        return status
    if isinstance(error, RequestsApiError | OSError):
        return -1
    return status_of(error.__cause__ or error.__context__)


def is_passing(error: BaseException) -> bool:
    """Whether an error is the service's or the network's, and may go away."""
    status = status_of(error) if isinstance(error, Exception) else None
    return status is not None and (status in (-1, 408, 429) or status >= 500)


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
        cause = type(last).__name__ if status == -1 else f"HTTP {status}"
        raise DeviceError(
            f"Qiskit Runtime does not answer ({cause}). Nothing is lost: the same command goes on"
        ) from None


def connect(settings: DeviceSettings) -> QiskitRuntimeService:
    try:
        return patiently(lambda: QiskitRuntimeService(name=settings.account))
    except (AccountNotFoundError, InvalidAccountError, IBMInputValueError) as error:
        problem = "was found" if isinstance(error, AccountNotFoundError) else "was accepted"
        raise InputError(
            f"device.account: no IBM Quantum account {problem}. Save one with "
            "QiskitRuntimeService.save_account(), or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE"
        ) from None


def remote_backend(service: QiskitRuntimeService, name: str) -> Any:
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


@cache
def local_target(name: str, qubits: int) -> Target:
    """A fake device's calibration or, for "aer", perfect qubits that are all coupled."""
    if name != "aer":
        classes = (getattr(fake_provider, title) for title in dir(fake_provider))
        fakes = {
            n: fake for fake in classes if isinstance(n := getattr(fake, "backend_name", 0), str)
        }
        if name not in fakes:
            raise InputError(f"device.backend: there is no {name}; {suggestion(name, fakes)}")
        with warnings.catch_warnings(action="ignore"):
            return fakes[name]().target
    target = Target(num_qubits=qubits, dt=1e-9)
    ideal = InstructionProperties(duration=1e-8, error=0.0)
    for gate in (RZGate(Parameter("a")), SXGate(), XGate(), Measure()):
        target.add_instruction(gate, {(qubit,): ideal for qubit in range(qubits)})
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(qubits)})
    if qubits > 1:
        target.add_instruction(
            CZGate(), dict.fromkeys(itertools.permutations(range(qubits), 2), ideal)
        )
    return target


class _Simulator(AerSimulator):  # type: ignore[misc]
    """Runtime gives every circuit of a local job the same seed, which would correlate them."""

    runs = 0

    def run(self, circuits: Any, parameter_binds: Any = None, **options: Any) -> Any:
        self.runs += 1
        seed = np.random.SeedSequence([options.pop("seed_simulator"), self.runs]).generate_state(1)
        return super().run(circuits, parameter_binds, seed_simulator=int(seed[0]), **options)


def local_backend(patch: Target, *, noisy: bool) -> AerSimulator:
    options: dict[str, Any] = {"max_parallel_threads": 1}
    if noisy:
        noise = NoiseModel(basis_gates=list(patch.operation_names))
        for qubits, error in basic_device_readout_errors(target=patch):
            noise.add_readout_error(error, qubits)
        for name, qubits, error in basic_device_gate_errors(target=patch):
            noise.add_quantum_error(error, name, qubits)
        method = "density_matrix" if patch.num_qubits <= 11 else "statevector"
        options |= {"noise_model": noise, "method": method}
    return _Simulator(target=patch, **options)


def device_target(settings: DeviceSettings, qubits: int) -> Target:
    """The backend's target, once it is sure that the backend can take the work."""
    if settings.is_local:
        target = local_target(settings.backend, qubits)
    else:
        service = connect(settings)
        target = remote_backend(service, settings.backend).target
        check_quota(service)
    if target.num_qubits < qubits:
        raise InputError(
            f"device.backend: {settings.backend} has {target.num_qubits} qubits, and the largest "
            f"circuit needs {qubits}"
        )
    return target


def check_quota(service: QiskitRuntimeService) -> None:
    if patiently(service.usage).get("usage_limit_reached"):
        raise InputError(
            "device.account: the instance has used up its quota, so jobs would wait for ever. "
            "Raise its limit, choose another instance, or run again in the next period"
        )


def mode_class(settings: DeviceSettings) -> Any:
    return {"session": Session, "batch": Batch}.get(settings.mode)


@contextlib.contextmanager
def open_session(settings: DeviceSettings, journal: Journal) -> Iterator[str | None]:
    """The id of a session or batch that tasks can join. It is closed whatever happens.

    The journal holds its id, so that the next run can close it if this process is killed.
    """
    if settings.is_local or settings.mode == "job":
        yield None
        return
    service = connect(settings)
    backend = remote_backend(service, settings.backend)
    _close_abandoned(service, journal)
    try:
        session = patiently(lambda: mode_class(settings)(backend))
    except RequestsApiError as error:
        if re.search(r"code\W+1352\b", str(error)):
            raise InputError(
                'device.mode: this plan cannot open sessions; set mode = "batch" or "job"'
            ) from None
        raise DeviceError(f"Qiskit Runtime refused to open a {settings.mode}: {error}") from None
    name = hashlib.sha256(session.session_id.encode()).hexdigest()[:16]
    try:
        owner = {"host": platform.node(), "process": os.getpid(), "mode": settings.mode}
        journal.put(name, Record(facts=owner | {"id": session.session_id}))
        yield session.session_id
    finally:
        _close(session, name, journal)


def _close(session: Any, name: str, journal: Journal) -> None:
    """Queued jobs still run, and can be fetched later."""
    with contextlib.suppress(Exception):  # then it times out, or the next run closes it
        patiently(session.close)
        journal.put(f"{name}-closed", Record())


def _close_abandoned(service: QiskitRuntimeService, journal: Journal) -> None:
    names = set(journal.names())
    for name in sorted(
        n for n in names if not n.endswith("-closed") and f"{n}-closed" not in names
    ):
        own = entry.facts if (entry := journal.get(name)) else {}
        if own.get("host") == platform.node() and not psutil.pid_exists(own["process"]):
            with contextlib.suppress(Exception):
                kind = Batch if own["mode"] == "batch" else Session
                _close(kind.from_id(own["id"], service), name, journal)
