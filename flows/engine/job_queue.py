"""Workers as jobs of a batch system, through dask-jobqueue, which hides why they do not come."""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Status

from flows.engine.children import LOOPBACK
from flows.engine.notices import tell
from nlce.errors import InputError

_ALIVE = "PENDING", "CONFIGURING", "RUNNING", "SUSPENDED"


def _on_loopback(options: dict[str, Any], section: str) -> dict[str, Any]:
    """A job queue's options with loopback addresses, unless the user has named a network."""

    def setting(name: str) -> Any:
        return options.get(name, dask.config.get(f"{section}.{name}", None))

    scheduler = setting("scheduler_options") or {}
    if setting("interface") or scheduler.keys() & {"host", "interface"}:
        return options
    flags = [
        part for key, value in LOOPBACK.items() for part in (f"--{key.replace('_', '-')}", value)
    ]
    arguments = [*flags, *(setting("worker_extra_args") or ())]
    return options | {"scheduler_options": LOOPBACK | scheduler, "worker_extra_args": arguments}


def _slurm_facts(job_id: str) -> dict[str, str]:
    """What SLURM knows of a job: its JobState, the Reason for that, and its log StdErr."""
    try:
        command = ["scontrol", "show", "job", job_id]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    return dict(
        re.findall(r"\b(JobState|Reason)=(\S+)", shown) + re.findall(r"(StdErr)=(.+)", shown)
    )


def _last_words(facts: dict[str, str]) -> str:
    """A sentence with the end of a job's log, if there is one."""
    with contextlib.suppress(KeyError, OSError):
        lines = Path(facts["StdErr"]).read_text(errors="replace").strip().splitlines()
        # A traceback ends in "Nanny failed to start", which is never the cause.
        pattern = r"^(?!.*failed to start).*(Error: |error: |not found|No such)"
        errors = [line for line in lines if re.search(pattern, line)]
        if last := (errors or lines)[-1:]:
            return f" Its log {facts['StdErr']} says: {last[0].strip()[:300]}"
    return ""


class JobQueue:
    """A job queue notes what becomes of a cluster's jobs, to explain why there are no workers.

    The cluster must be made with the arguments that `arguments` gives, and be set as `cluster`.
    """

    def __init__(self, cluster_class: Any, options: dict[str, Any]) -> None:
        self.cluster: Any = None
        self._is_slurm = cluster_class.job_cls.config_name == "slurm"
        self._accepted: list[str] = []
        self._refusals: list[str] = []
        self._has_told = self._had_workers = False
        accepted, refusals = self._accepted, self._refusals

        class Job(cluster_class.job_cls):  # type: ignore[misc]
            async def start(self) -> None:
                try:
                    await super().start()
                    accepted.append(self.job_id)
                except (RuntimeError, ValueError, OSError) as error:
                    # Dask would lose the error, and then fail to close the cluster.
                    reply = str(error).partition("stderr:\n")[2].strip() or str(error)
                    refusals.append(" ".join(reply.split()))
                    self.status = Status.running

            async def close(self) -> None:
                await super().close()
                self.status = Status.closed  # Dask insists on it for a job that is still in memory

        self._section = f"jobqueue.{cluster_class.job_cls.config_name}"
        self._options = _on_loopback(options, self._section) | {"job_cls": Job}

    @contextlib.contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """The cluster's arguments. TLS keys for the nodes lie in a folder of this block."""
        name = "shared_temp_directory"
        if not self._options.get("security"):
            yield self._options
            return
        parent = self._options.get(name) or dask.config.get(f"{self._section}.{name}", None) or "."
        with tempfile.TemporaryDirectory(
            prefix=".nlce-keys-", dir=Path(parent).expanduser().resolve()
        ) as folder:
            yield self._options | {name: folder}

    def check(self) -> None:
        """Raise an InputError if the batch system has refused all jobs."""
        self._had_workers |= bool(self.cluster.scheduler.workers)
        if not self._refusals:
            return
        jobs = list(self.cluster.workers.values())
        if jobs and not any(job.job_id for job in jobs):
            raise InputError(
                f"compute.options: the batch system refuses the job: {self._refusals[-1]}"
            )
        if jobs and not self._has_told:
            self._has_told = True
            tell(f"The batch system refuses more jobs: {self._refusals[-1]}")

    def why_none(self) -> str:
        """Why no worker is there. Raises OSError if none can come any more."""
        is_local = "//127.0.0.1:" in self.cluster.scheduler_address
        network = (
            "The scheduler listens on loopback, which other nodes cannot reach; name their network "
            "as compute.options.interface."
            if is_local
            else "Check that compute.options.interface is the nodes' network, and any firewall."
        )
        ids = [job.job_id for job in list(self.cluster.workers.values()) if job.job_id]
        facts = {
            name: _slurm_facts(name) for name in ids[:20] or self._accepted[-1:] if self._is_slurm
        }
        states = {name: each["JobState"] for name, each in facts.items() if "JobState" in each}
        if not states:
            return f"Its jobs still wait in the queue, or their workers cannot reach it. {network}"
        if running := [name for name, state in states.items() if state == "RUNNING"]:
            words = _last_words(facts[running[0]])
            return f"Job {running[0]} runs, but its worker has not connected. {network}{words}"
        if waiting := [name for name, state in states.items() if state in _ALIVE]:
            return f"Job {waiting[0]} waits in the queue ({facts[waiting[0]].get('Reason')})."
        name, state = next(iter(states.items()))
        ended = f"job {name} has ended as {state}, and no other is in the queue."
        if len(ids) > len(states) or (self._had_workers and not ids):
            return ended.capitalize()
        advice = "" if self._had_workers else f"\n{network}"
        raise OSError(f"no worker is left: {ended}{_last_words(facts[name])}{advice}")
