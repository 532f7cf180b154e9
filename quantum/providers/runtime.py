"""Running probes through Qiskit Runtime's Sampler, locally or at IBM."""

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

from nlce.arrays import Integers
from nlce.errors import DeviceError
from nlce.record import Journal, Record
from quantum.measurement.budget import GRAIN
from quantum.measurement.experiment import Probe
from quantum.providers import backends
from quantum.providers.jobs import PaidJob
from quantum.providers.transpile import choose_patch, cut_out, placed, templates
from quantum.settings import DeviceSettings

# Shots per job: IBM's limit, and what keeps a local simulation's memory small.
_EXECUTIONS = {False: 10_000_000, True: 1_000_000}
_ROWS = 2000


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class Device:
    """One task's access to the device. `key` names the task, and `store_id` its store."""

    def __init__(
        self,
        settings: DeviceSettings,
        journal: Journal,
        *,
        key: str,
        store_id: str,
        session: str | None = None,
        say: Callable[[str], None] = lambda message: None,
    ) -> None:
        self._settings, self._journal, self._say = settings, journal, say
        self._key, self._store_id, self._session = key, store_id, session

    @cached_property
    def _service(self) -> Any:
        return backends.connect(self._settings)

    @cached_property
    def _remote(self) -> Any:
        return backends.remote_backend(self._service, self._settings.backend)

    @cached_property
    def _mode(self) -> Any:
        if self._session is None:
            return self._remote
        kind = backends.mode_class(self._settings)
        return backends.patiently(lambda: kind.from_id(self._session, self._service))

    def sample(self, name: str, qubits: int, probes: list[Probe], shots: Integers) -> Record:
        """Counts as rows of (probe, outcome, count), sorted by probe.

        The patch and every job's counts are journalled, so a second call repeats nothing.
        """
        local = self._settings.is_local
        target = (
            backends.local_target(self._settings.backend, qubits) if local else self._remote.target
        )
        if (entry := self._journal.get("patch")) is None:
            self._journal.put(
                "patch", Record(facts={"qubits": choose_patch(target, qubits, probes)})
            )
            entry = self._journal.get("patch")
        assert entry is not None
        patch = entry.facts["qubits"]
        small = cut_out(target, patch)
        made = templates(small, probes)
        simulator = backends.local_backend(small, noisy=self._settings.is_noisy) if local else None
        circuits = [
            placed(t.circuit, range(qubits), qubits)
            if local
            else placed(t.circuit, patch, target.num_qubits)
            for t in made
        ]
        validate_isa_circuits(circuits, small if local else target)
        pending, parts = [], []
        for number, (count, members) in enumerate(_chunks(shots, _EXECUTIONS[local])):
            label = _digest(self._key, name, number, count, members)
            parts.append(f"counts-{label}")
            if self._journal.get(parts[-1]) is None:
                rows = [n for template in made for n in members if n in template.values]
                pubs = [
                    (circuit, np.array([template.values[n] for n in own]))
                    for circuit, template in zip(circuits, made, strict=True)
                    if (own := [n for n in members if n in template.values])
                ]
                pending.append((parts[-1], rows, self._start(label, pubs, count, simulator)))
        for done, (part, rows, wait) in enumerate(pending, start=1):
            self._journal.put(part, _counts(rows, *wait()))
            self._say(f"{name}: job {done} of {len(pending)} is done")
        depth = max(template.two_qubit_depth for template in made)
        facts = {"qubits": patch, "two_qubit_depth": depth}
        return _merged([self._journal.get(part) for part in parts], shots, qubits) | Record(
            facts=facts
        )

    def _start(
        self, label: str, pubs: list[Any], shots: int, simulator: Any
    ) -> Callable[[], tuple[str, Any]]:
        settings, tag = self._settings, f"nlce-{_digest(self._store_id, label)}"
        options: dict[str, Any] = {
            "environment": {"job_tags": ["nlce-flow", tag]},
            "dynamical_decoupling": {"enable": settings.dynamical_decoupling},
            "twirling": {"enable_gates": settings.twirling, "enable_measure": settings.twirling},
        }
        if settings.twirling:
            options["twirling"] |= {
                "num_randomizations": GRAIN,
                "shots_per_randomization": shots // GRAIN,
            }
        if simulator is not None:
            options["simulator"] = {"seed_simulator": int(label[:7], 16)}
            return partial(_run_locally, settings, simulator, options, pubs, shots, label)

        def submit() -> Any:
            return SamplerV2(mode=self._mode, options=options).run(pubs, shots=shots)

        job = PaidJob(self._service, self._journal, tag, submit)
        job.start()
        return partial(job.result, settings.timeout)


def two_qubit_depth(settings: DeviceSettings, qubits: int, probes: list[Probe]) -> int:
    """Of the deepest probe, once it is transpiled for the backend."""
    target = backends.device_target(settings, qubits)
    small = cut_out(target, choose_patch(target, qubits, probes))
    return max(template.two_qubit_depth for template in templates(small, probes))


def _run_locally(
    settings: DeviceSettings,
    simulator: Any,
    options: dict[str, Any],
    pubs: list[Any],
    shots: int,
    label: str,
) -> tuple[str, Any]:
    kind = backends.mode_class(settings)
    mode = kind(simulator) if kind else simulator
    try:
        return f"local-{label[:12]}", SamplerV2(mode=mode, options=options).run(
            pubs, shots=shots
        ).result()
    finally:
        if kind:
            mode.close()


def _chunks(shots: Integers, limit: int) -> Iterator[tuple[int, list[int]]]:
    """Jobs as (shots, probes): all circuits of a job have the same shots."""
    for level in np.unique(shots[shots > 0]).tolist():
        members = np.flatnonzero(shots == level).tolist()
        for count in [limit] * (level // limit) + [level % limit] * bool(level % limit):
            jobs = math.ceil(len(members) / min(_ROWS, limit // count))
            yield from ((count, part.tolist()) for part in np.array_split(members, jobs))


def _counts(probes: list[int], job_id: str, result: Any) -> Record:
    rows, places = [], []
    for pub in result:
        bits = pub.data.meas.array
        own = list(bits.reshape(-1, *bits.shape[-2:]))
        rows += own
        places += [pub.metadata["circuit_metadata"]["places"]] * len(own)
    if len(rows) != len(probes):
        raise DeviceError(f"job {job_id} returned {len(rows)} circuits, not those that were sent")
    tables = []
    for probe, row in zip(probes, rows, strict=True):
        outcomes, counts = np.unique(row @ 256 ** np.arange(row.shape[1])[::-1], return_counts=True)
        tables.append(np.stack([np.full(len(counts), probe), outcomes, counts]))
    arrays = {"table": np.hstack(tables), "rows": np.array(probes), "places": np.array(places)}
    return Record(arrays, {"job": job_id})


def _merged(parts: list[Record | None], shots: Integers, qubits: int) -> Record:
    found = [part for part in parts if part is not None]
    probe, outcome, count = np.hstack([part.arrays["table"] for part in found])
    if not np.array_equal(np.bincount(probe, count, len(shots)), shots):
        raise DeviceError("the device's counts do not add up to the shots that were asked for")
    codes, slots = np.unique(probe << qubits | outcome, return_inverse=True)
    places = np.zeros((len(shots), qubits), int)
    for part in found:
        places[part.arrays["rows"]] = part.arrays["places"]
    arrays = {"probe": codes >> qubits, "outcome": codes & (1 << qubits) - 1, "places": places}
    arrays |= {"count": np.bincount(slots, count).astype(int), "shots": shots}
    return Record(
        arrays, {"jobs": [part.facts["job"] for part in found], "shots": int(shots.sum())}
    )
