"""Seeded faults of every kind hit campaigns on S3, which must lose no record and change no digit.

One campaign is run again and again on new stores, until all faults have struck.
"""

import contextlib
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter, deque
from pathlib import Path

import common
import psutil

from storage.store import Store
from tests.flows.engine.harness import Command
from tests.proxy import FAULTS
from tests.s3 import MINIO, s3_server
from tests.support import nlce, nlce_json

CAMPAIGN = """
[model]
lattice = "square"
J = { start = 0.1, stop = 0.3, num = 8 }
[expansion]
max_sites = 9
[output]
k_over_pi = [[0, 0], [1, 0], [1, 1]]
"""
PLAN = {"worker": 40, "server": 16, "flow": 12} | dict.fromkeys(FAULTS, 22)


class Soak:
    def __init__(self, proxy, seed):
        self.random = random.Random(seed)
        self.waiting = deque(self.random.sample(list(Counter(PLAN).elements()), sum(PLAN.values())))
        self.struck, self.runs, self.armed = Counter(), Counter(), deque()
        proxy.fault = self._spoil

    def _spoil(self, method, path):
        """An armed fault strikes one of the next few requests."""
        if self.armed and self.random.random() < 0.5:
            self.struck[fault := self.armed.popleft()] += 1
            return fault
        return None

    def _strike(self, run):
        """Arm the next faults of requests, and kill the next process if it is there."""
        while self.waiting and self.waiting[0] in FAULTS:
            self.armed.append(self.waiting.popleft())
        if not self.waiting:
            return
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            flow, kind = psutil.Process(run.process.pid), self.waiting[0]
            own = [child for child in flow.children() if f"flows.engine.{kind}" in child.cmdline()]
            victims = [flow] if kind == "flow" else own if kind == "server" else own[0].children()
            self.random.choice(victims).kill()
            self.struck[self.waiting.popleft()] += 1

    def campaign(self, store):
        """Run until it is done. Give the points, and the count of records that changed or went."""
        seen, lost = {}, 0
        while True:
            with Command("nlce", "run", "soak.toml", "--store", store, "--json") as run:
                lines = 0
                while not run.has_ended():
                    # A fault follows each sign of progress, so that the campaign can end.
                    if lines < (finished := run.stderr.count(": solved")):
                        lines = finished
                        time.sleep(self.random.random() / 2)
                        self._strike(run)
                    time.sleep(0.1)
                code = run.process.returncode
                run.finish(code if code in (1, -signal.SIGKILL) else 0)  # and no process is left
                self.runs[code] += 1
                if code == 1:
                    print(run.stderr.splitlines()[-1], file=sys.stderr)
                records = Store.open(store).records
                now = {key: records.find(key) for key in records.names()}
                lost += sum(now.get(key) != group for key, group in seen.items())
                lost += sum(group is None for group in now.values())
                seen = now
                if code == 0:
                    return run.json["points"], lost


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, s3_server() as proxy:
        os.chdir(scratch)
        os.environ.update(proxy.env, PREFECT_HOME=f"{scratch}/prefect")
        Path("soak.toml").write_text(CAMPAIGN)
        calm = nlce_json("run", "soak.toml", "--inline")
        soak, rounds = Soak(proxy, seed=0), []
        while soak.waiting or soak.armed:
            store = f"s3://results/{len(rounds)}"
            points, lost = soak.campaign(store)
            nlce("clean", store)
            is_equal = points == calm["points"] == nlce_json("report", store)["points"]
            rounds.append((is_equal, lost))
        print("MinIO" if MINIO else "moto", dict(soak.struck))
        header = ["Faults", "Campaigns", "Records each", "Runs killed", "Runs failed"]
        row = [soak.struck.total(), len(rounds), calm["tasks"]["solved"]]
        row += [soak.runs[-signal.SIGKILL], soak.runs[1]]
        equal, lost = map(sum, zip(*rounds, strict=True))
        common.table([*header, "Records lost", "Equal to the last bit"], [[*row, lost, equal]])
        sys.exit(bool(lost) or equal < len(rounds))
