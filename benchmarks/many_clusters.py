"""Thousands of cheap clusters through Prefect and Dask: their rate, memory, and a rerun."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import common
import psutil

from tests.support import NLCE

# There are 90 graphs at each point. All points share the one of a single site.
CAMPAIGN = """
[model]
lattice = "square"
J = {{ start = 0.01, stop = 0.15, num = {points} }}
[expansion]
max_sites = 8
clusters = "graphs"
[solver]
method = "ed"
"""


def timed(file):
    """A whole run's tasks and seconds, and the most megabytes that the flow's process has held."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        command = [NLCE, "run", file, "--json"]
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            flow = psutil.Process(process.pid)
            while process.poll() is None:
                peak = max(peak, flow.memory_info().rss)
                time.sleep(0.1)
        output.seek(0)
        return json.load(output)["tasks"], time.perf_counter() - start, peak / 2**20


def row(points):
    Path(file := f"{points}.toml").write_text(CAMPAIGN.format(points=points))
    (tasks, seconds, peak), (again, rerun, _) = timed(file), timed(file)
    assert (tasks["failed"], again["solved"]) == (0, 0)
    rate = tasks["solved"] / seconds
    return (
        f"{tasks['solved']:,}",
        points,
        f"{seconds:.0f} s",
        f"{rate:.0f}",
        f"{peak:.0f} MB",
        f"{rerun:.1f} s",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        row(2)  # makes Prefect's database, and compiles the kernels
        header = ["Clusters", "Points", "Whole run", "Clusters a second", "Flow's memory", "Rerun"]
        common.table(header, map(row, (23, 225)))
