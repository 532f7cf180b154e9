"""Real processes on loopback, and what the Prefect API says of them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

CAMPAIGN = """
name = "{name}"

[model]
name = "tfim"
lattice = "square"
J = [0.2, 0.3]

[expansion]
max_sites = 4

[output]
k_over_pi = [[0, 0], [1, 1]]
"""
TASKS = 9


def campaign(name, more="", folder="."):
    path = Path(folder, f"{name}.toml")
    path.write_text(CAMPAIGN.format(name=name) + more)
    return path


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.2)
    return found


def faults(by_label):
    return {"PYTHONPATH": str(Path(__file__).with_name("faulty")), "FAULTS": json.dumps(by_label)}


def _is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command(contextlib.AbstractContextManager):
    """A command in a process group of its own, as a shell starts it."""

    def __init__(self, program, *arguments, env=None, cwd=None):
        self._streams = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        self.family = set()
        # A handler is not inherited, whereas the "ignore" of a background job would be.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        self.process = subprocess.Popen(
            [Path(sys.executable).parent / program, *map(str, arguments)],
            stdout=self._streams[0],
            stderr=self._streams[1],
            env=os.environ | (env or {}),
            cwd=cwd,
            start_new_session=True,
        )
        signal.signal(signal.SIGINT, before)

    @property
    def stdout(self):
        return os.pread(self._streams[0].fileno(), 2**24, 0).decode()

    @property
    def stderr(self):
        return os.pread(self._streams[1].fileno(), 2**24, 0).decode()

    def has_ended(self):
        if self.process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                self.family |= set(psutil.Process(self.process.pid).children(recursive=True))
        return self.process.poll() is not None

    def child(self, module):
        """The living process of this command that runs the module, if there is one."""
        for process in self.family:
            with contextlib.suppress(psutil.NoSuchProcess):
                if not _is_gone(process) and module in process.cmdline():
                    return process
        return None

    def until(self, condition):
        try:
            found = until(lambda: self.has_ended() or condition())
        except AssertionError as error:
            error.add_note(self.stderr)
            raise
        assert not self.has_ended(), self.stderr
        return found

    def send(self, number):
        if not self.has_ended():
            os.killpg(self.process.pid, number)

    def finish(self, code=0):
        """Checks the exit code, and that neither a traceback nor a process is left."""
        until(self.has_ended)
        assert self.process.returncode == code, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        until(lambda: all(map(_is_gone, self.family)), 60)
        return self

    @property
    def json(self):
        return json.loads(self.stdout)

    def kill(self):
        """Kills the command and all that it has started."""
        self.send(signal.SIGKILL)
        self.process.wait()
        psutil.wait_procs([p for p in self.family if not _is_gone(p)], 0.5)
        for process in self.family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

    def __exit__(self, *_):
        self.kill()
        for stream in self._streams:
            stream.close()


class Api:
    def __init__(self, address):
        self.address, self.env = address, {"PREFECT_API_URL": f"{address}/api"}

    def find(self, what, **filters):
        reply = httpx.post(f"{self.address}/api/{what}/filter", json=filters, timeout=60)
        return reply.raise_for_status().json()

    def runs(self, name, flow="nlce-campaign"):
        """The latest last."""
        names = {"flows": {"name": {"any_": [flow]}}, "flow_runs": {"name": {"any_": [name]}}}
        return self.find("flow_runs", **names, sort="START_TIME_ASC")

    def tasks(self, run):
        return self.find("task_runs", flow_runs={"id": {"any_": [run["id"]]}})

    def logs(self, run):
        found = self.find("logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        return [entry["message"] for entry in found]

    def artifacts(self, run):
        found = self.find("artifacts", artifacts={"flow_run_id": {"any_": [run["id"]]}})
        return {artifact["type"]: artifact["data"] for artifact in found}

    def open_tasks(self, run):
        return [t["name"] for t in self.tasks(run) if t["state_type"] in ("PENDING", "RUNNING")]
