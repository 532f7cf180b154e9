"""On PYTHONPATH, this makes local workers misbehave as the JSON in FAULTS says: {label: fault}.

The fault "hold" waits in mid-training until the file hold.pid is removed. That file is in
FAULTS_FOLDER, or else where the worker runs.
"""

import asyncio
import json
import os
import signal
import sys
import time
from pathlib import Path


def install(faults, folder):
    from tasks import execute

    solve = execute._solve

    def solve_badly(job, store, session, say, cores):
        fault, ticks = faults.get(job.label), []

        with (folder / "started.log").open("a") as log:
            print(job.label, file=log)

        def say_badly(message):
            say(message)
            ticks.append(message)
            if len(ticks) == 4 and not (folder / f"{fault}.pid").exists():
                (folder / "pid").write_text(str(os.getpid()))
                (folder / "pid").rename(folder / f"{fault}.pid")
                while (folder / f"{fault}.pid").exists():
                    time.sleep(0.1)

        execute.CHECKPOINT_SECONDS = execute._LOG_SECONDS = 0 if fault == "hold" else 600
        if fault == "raise":
            raise ZeroDivisionError("a bug")
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        solve(job, store, session, say_badly if fault == "hold" else say, cores)

    execute._solve = solve_badly


def start_runs_late(mark):
    """Has `nlce serve` start a run's process only once it has been told to stop."""
    from prefect.runner import Runner
    from prefect.runner._starter_engine import EngineCommandStarter

    start, stop, has_stopped = EngineCommandStarter.start, Runner.astop, asyncio.Event()

    async def start_late(*arguments, **options):
        mark.touch()
        await has_stopped.wait()
        await start(*arguments, **options)

    async def stop_and_tell(runner):
        await stop(runner)
        has_stopped.set()

    EngineCommandStarter.start, Runner.astop = start_late, stop_and_tell


if "serve" in sys.orig_argv and "run" in json.loads(os.environ["FAULTS"]):
    start_runs_late(Path("late").resolve())
elif "flows.engine.worker" in sys.orig_argv and "start" in json.loads(os.environ["FAULTS"]):
    os.register_at_fork(after_in_child=lambda: os.kill(os.getpid(), signal.SIGKILL))
elif "flows.engine.worker" in sys.orig_argv:
    install(json.loads(os.environ["FAULTS"]), Path(os.environ.get("FAULTS_FOLDER", ".")).resolve())
