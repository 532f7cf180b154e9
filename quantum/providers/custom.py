"""The provider for any Qiskit BackendV2, which a function of the user's returns."""

import contextlib
import importlib
import sys
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobStatus
from qiskit.transpiler import Target

from nlce.errors import DeviceError, InputError, JobCancelledError
from nlce.record import Journal, Record
from quantum.measurement.receipts import ended_jobs, entries, note_end
from quantum.providers.provider import (
    Delivery,
    Provider,
    Submission,
    Waiting,
)
from quantum.providers.transpile import placed

_FINAL = {JobStatus.DONE: "done", JobStatus.ERROR: "failed", JobStatus.CANCELLED: "cancelled"}


class Custom(Provider):
    """A backend "module:function". It is driven by its `run` alone, with angles filled in.

    Qiskit has no common way to find a job again. If the backend has `retrieve_job`, as most that
    charge do, a restart attaches to the jobs in the journal. Otherwise it sends them again.
    """

    @cached_property
    def _backend(self) -> Any:
        module, _, function = self.settings.backend.partition(":")
        if (folder := str(Path.cwd())) not in sys.path:
            sys.path.append(folder)
        try:
            make = getattr(importlib.import_module(module), function)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"device.backend: {self.settings.backend} cannot be imported: {error}"
            ) from None
        try:
            backend = make()
        except Exception as error:  # its text may hold a credential
            raise InputError(
                f"device.backend: {self.settings.backend} has raised {type(error).__name__}; "
                "call it in Python to see why"
            ) from None
        if not isinstance(backend, BackendV2):
            raise InputError(
                f"device.backend: {self.settings.backend} must return a Qiskit BackendV2, and has "
                f"returned {type(backend).__name__}"
            )
        if backend.num_qubits is None:
            raise InputError(
                f"device.backend: the target of {self.settings.backend} must say how many qubits "
                "it has"
            )
        return backend

    def target(self, qubits: int) -> Target:
        return self._backend.target

    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Send the circuits in as many parts as the backend's `max_circuits` demands."""
        if (plan := journal.get(f"plan-{submission.tag}")) is None:
            program = submission.program()
            size = self._backend.max_circuits or sum(submission.repeats)
            plan = Record(
                {"places": np.array(program.places)}, {"patches": program.patches, "size": size}
            )
            journal.put(f"plan-{submission.tag}", plan)
        rows = np.repeat(np.arange(len(submission.repeats)), submission.repeats)
        parts = np.split(rows, range(plan.facts["size"], len(rows), plan.facts["size"]))
        jobs = {
            number: self._attached(journal, f"{submission.tag}-{number}-")
            or self._sent(submission, plan, part.tolist(), number, journal)
            for number, part in enumerate(parts)
            if journal.get(f"counts-{submission.tag}-{number}") is None
        }

        def wait() -> Delivery:
            for number, job in jobs.items():
                table = self._counts(job, parts[number].tolist(), submission.qubits, journal)
                journal.put(
                    f"counts-{submission.tag}-{number}",
                    Record({"table": table}, {"job": job.job_id()}),
                )
            done = list(entries(journal, f"counts-{submission.tag}-"))
            table = np.hstack([entry.arrays["table"] for entry in done])
            return Delivery(
                done[0].facts["job"], table, plan.arrays["places"], plan.facts["patches"], None
            )

        return wait

    def _attached(self, journal: Journal, prefix: str) -> Any:
        """The job that an earlier attempt sent for this part, if it can still bring a result."""
        for entry in entries(journal, f"answer-{prefix}"):
            if (name := entry.facts["id"]) not in ended_jobs(journal):
                job = (
                    self._backend.retrieve_job(name)
                    if hasattr(self._backend, "retrieve_job")
                    else None
                )
                if job is not None and _FINAL.get(job.status(), "done") == "done":
                    return job
                note_end(journal, name, 0.0)
        return None

    def _sent(
        self, submission: Submission, plan: Record, rows: list[int], number: int, journal: Journal
    ) -> Any:
        program, width = submission.program(), self._backend.num_qubits
        planned = plan.facts["patches"], plan.arrays["places"].tolist()
        if (program.patches, program.places) != planned:
            raise DeviceError(
                "the backend's qubits have changed since a part of this batch was measured; "
                "set device.remeasure = true to measure it afresh"
            )
        bindings = [(circuit, row) for circuit, values, _ in program.rows for row in values]
        bound = {
            row: placed(
                bindings[row][0].assign_parameters(bindings[row][1]), program.patches, width
            )
            for row in set(rows)
        }
        options = {"shots": submission.shots}
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = int(submission.label[:7], 16) + 1_000_003 * number
        job = self._backend.run([bound[row] for row in rows], **options)
        journal.put(
            f"answer-{submission.tag}-{number}-{time.time_ns()}", Record(facts={"id": job.job_id()})
        )
        return job

    def _counts(self, job: Any, rows: list[int], qubits: int, journal: Journal) -> Any:
        """Wait for a job, and give its table as a `Delivery` has it."""
        deadline, pause = time.monotonic() + self.settings.timeout, 0.01
        while (status := job.status()) not in _FINAL:
            if time.monotonic() > deadline:
                raise DeviceError(f"job {job.job_id()} has not finished after device.timeout")
            time.sleep(pause := min(1.5 * pause, 10))
        if status != JobStatus.DONE:
            note_end(journal, job.job_id(), 0.0)
            kind = JobCancelledError if status == JobStatus.CANCELLED else DeviceError
            raise kind(
                f"job {job.job_id()} has ended as {_FINAL[status]}; a new run sends it again"
            )
        result, table = job.result(), []
        for number, row in enumerate(rows):
            for text, count in result.get_counts(number).items():
                bits = text.replace(" ", "")
                copies = (
                    int(bits, 2) >> first & (1 << qubits) - 1
                    for first in range(0, len(bits), qubits)
                )
                table += [(row, copy, outcome, count) for copy, outcome in enumerate(copies)]
        return np.array(table).T

    def cancel(self, job: str) -> tuple[str, float]:
        if not hasattr(self._backend, "retrieve_job"):
            return "not found", 0.0
        found = self._backend.retrieve_job(job)
        if found.status() not in _FINAL:
            with contextlib.suppress(Exception):  # it has just finished by itself
                found.cancel()
        return _FINAL.get(found.status(), "cancelled"), 0.0
