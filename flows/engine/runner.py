"""Prefect's runner, which starts each scheduled run as a process, and how a signal stops it.

Left to itself, the runner kills a run at Ctrl-C, and the run's device session stays open. Here the
first signal gives the run time to end, and only a second one kills it.
"""

import asyncio
import contextlib
import signal
from typing import Any

from prefect.runner import Runner


async def start_runs_until_interrupted(deployment: Any) -> None:
    """Start the deployment's runs as they fall due, one at a time, until Ctrl-C or SIGTERM."""
    runner = Runner(name="nlce", limit=1)
    await runner.aadd_deployment(deployment)
    serving, is_asked = asyncio.create_task(runner.start()), asyncio.Event()
    stopping = asyncio.create_task(_stop_when_asked(runner, is_asked))

    def handle_signal() -> None:
        if is_asked.is_set() or not runner.started:
            serving.cancel()
        else:
            is_asked.set()

    await asyncio.sleep(0)  # the runner first sets a handler of its own, which ours must replace
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, handle_signal)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # a background job ignores Ctrl-C
        loop.add_signal_handler(signal.SIGINT, handle_signal)
    # The terminal sends Ctrl-C to the run's process too, which prints a traceback if it is loading
    # or exiting just then. It inherits this thread's block, and our other threads take the signal.
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        with contextlib.suppress(asyncio.CancelledError):
            await serving
    finally:
        stopping.cancel()
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


async def _stop_when_asked(runner: Runner, is_asked: asyncio.Event) -> None:
    await is_asked.wait()
    await runner.astop()
    # A run that was just being started had no process to stop, and would go on to its end.
    while True:
        await asyncio.sleep(0.2)
        await runner.cancel_all()
