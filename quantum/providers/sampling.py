"""From probes to raw counts on any provider: transpile them, pack them into jobs, and collect."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nlce.arrays import Integers
from nlce.errors import DeviceError
from nlce.record import Journal, Record
from quantum.measurement.experiment import Probe
from quantum.providers.provider import Patch, Provider, Submission
from quantum.providers.transpile import choose_patch, cut_out, templates

# The most probes in one job.
_MOST_PROBES = 2000


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class Device:
    """One task's access to a provider. `key` names the task, and `store_id` its store."""

    def __init__(
        self,
        provider: Provider,
        journal: Journal,
        *,
        key: str,
        store_id: str,
        session: str | None = None,
        say: Callable[[str], None] = lambda message: None,
    ) -> None:
        self._provider, self._journal, self._say = provider, journal, say
        self._key, self._store_id, self._session = key, store_id, session

    def sample(self, name: str, qubits: int, probes: list[Probe], shots: Integers) -> Record:
        """Run each probe for its shots. The counts are rows of (probe, outcome, count), by probe.

        The patch and every job's counts are journalled, so a second call repeats nothing. All jobs
        are started before the first is waited for, so that they stand in the queue together.
        """
        patch = self._patch(qubits, probes)
        transpiled = templates(patch.target, probes)
        entries, pending = [], []
        for number, (count, members) in enumerate(_jobs(shots, self._provider.most_shots)):
            label = _digest(self._key, name, number, count, members)
            entries.append(f"counts-{label}")
            if self._journal.get(entries[-1]) is not None:
                continue
            circuits, order = [], []
            for template in transpiled:
                if served := [probe for probe in members if probe in template.values]:
                    values = np.array([template.values[probe] for probe in served])
                    circuits.append((template.circuit, values))
                    order += served
            tag = f"nlce-{_digest(self._store_id, label)}"
            submission = Submission(patch, circuits, count, label, tag)
            wait = self._provider.start(submission, self._journal, self._session)
            pending.append((entries[-1], order, wait))
        for done, (entry, order, wait) in enumerate(pending, start=1):
            self._journal.put(entry, _counts(order, *wait()))
            self._say(f"{name}: job {done} of {len(pending)} is done")
        jobs = [record for entry in entries if (record := self._journal.get(entry))]
        depth = max(template.two_qubit_depth for template in transpiled)
        facts = {"qubits": patch.qubits, "two_qubit_depth": depth}
        return _merged(jobs, shots, qubits) | Record(facts=facts)

    def _patch(self, qubits: int, probes: list[Probe]) -> Patch:
        """The task's patch of qubits. It is chosen once, so that no later calibration moves it."""
        target = self._provider.target(qubits)
        if self._journal.get("patch") is None:
            self._journal.put(
                "patch", Record(facts={"qubits": choose_patch(target, qubits, probes)})
            )
        entry = self._journal.get("patch")
        assert entry is not None
        return Patch(entry.facts["qubits"], cut_out(target, entry.facts["qubits"]))


def two_qubit_depth(provider: Provider, qubits: int, probes: list[Probe]) -> int:
    """The two-qubit depth of the deepest probe, once it is transpiled for the backend."""
    target = provider.target(qubits)
    patch = cut_out(target, choose_patch(target, qubits, probes))
    return max(template.two_qubit_depth for template in templates(patch, probes))


def _jobs(shots: Integers, limit: int) -> Iterator[tuple[int, list[int]]]:
    """Each job as its shots per probe and its probes, with at most `limit` shots in all.

    All circuits of a job must have the same shots, so probes are grouped by theirs.
    """
    for wanted in np.unique(shots[shots > 0]).tolist():
        members = np.flatnonzero(shots == wanted).tolist()
        full, rest = divmod(wanted, limit)
        for count in [limit] * full + [rest] * bool(rest):
            parts = math.ceil(len(members) / min(_MOST_PROBES, limit // count))
            yield from ((count, part.tolist()) for part in np.array_split(members, parts))


def _counts(probes: list[int], job_id: str, result: Any) -> Record:
    """One job's result as a table, with the qubit of the patch on which each bit was read."""
    readings, places = [], []
    for circuit_result in result:
        packed = circuit_result.data.meas.array
        of_probes = list(packed.reshape(-1, *packed.shape[-2:]))
        readings += of_probes
        places += [circuit_result.metadata["circuit_metadata"]["places"]] * len(of_probes)
    if len(readings) != len(probes):
        raise DeviceError(
            f"job {job_id} returned {len(readings)} circuits, not those that were sent"
        )
    tables = []
    for probe, packed in zip(probes, readings, strict=True):
        # Qiskit packs each shot into bytes, the highest first.
        outcomes = packed @ 256 ** np.arange(packed.shape[1])[::-1]
        seen, counts = np.unique(outcomes, return_counts=True)
        tables.append(np.stack([np.full(len(counts), probe), seen, counts]))
    arrays = {"table": np.hstack(tables), "rows": np.array(probes), "places": np.array(places)}
    return Record(arrays, {"job": job_id})


def _merged(jobs: list[Record], shots: Integers, qubits: int) -> Record:
    """The tables of all jobs as one, with the counts of equal probe and outcome added up."""
    probe, outcome, count = np.hstack([job.arrays["table"] for job in jobs])
    if not np.array_equal(np.bincount(probe, count, len(shots)), shots):
        raise DeviceError("the device's counts do not add up to the shots that were asked for")
    codes, rows = np.unique(probe << qubits | outcome, return_inverse=True)
    places = np.zeros((len(shots), qubits), int)
    for job in jobs:
        places[job.arrays["rows"]] = job.arrays["places"]
    arrays = {"probe": codes >> qubits, "outcome": codes & (1 << qubits) - 1, "places": places}
    arrays |= {"count": np.bincount(rows, count).astype(int), "shots": shots}
    return Record(arrays, {"jobs": [job.facts["job"] for job in jobs], "shots": int(shots.sum())})
