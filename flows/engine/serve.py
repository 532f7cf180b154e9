"""The commands that keep running: the UI, and scheduled runs of one campaign file."""

import asyncio
import contextlib
import datetime
import os
import re
import signal
import tempfile
import zoneinfo
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from flows.engine.children import quieten, repeating
from flows.engine.notices import tell
from flows.engine.prefect_internals import entrypoint_by_module, runs_query
from flows.engine.server import check_port, configured_api, prefect_api, quick_client
from nlce.errors import InputError
from storage.writers import signature

_SWEEP_SECONDS = 10.0


def _schedule(cron: str | None, interval: float | None, timezone: str | None) -> Any:
    """Prefect's schedule for the options --cron or --interval, and --timezone."""
    from prefect.schedules import Cron, Interval

    if (cron is None) == (interval is None):
        raise InputError("--cron: give either --cron or --interval")
    try:
        if timezone is not None and timezone not in zoneinfo.available_timezones():
            raise ValueError(timezone)
        if cron is not None:
            return Cron(cron, timezone=timezone)
        return Interval(interval or 0, timezone=timezone)
    except ValueError:
        raise InputError(
            f"--cron: {cron!r} in time zone {timezone or 'UTC'} is not a valid schedule"
        ) from None


def _drop_missed_runs(client: Any, deployment_id: Any) -> None:
    """Keep only the last of the runs that fell due while nobody served, since each may pay."""
    due = {"before_": datetime.datetime.now(datetime.UTC)}
    conditions: dict[str, Any] = {
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "expected_start_time": due,
    }
    query = runs_query(deployment_id={"any_": [deployment_id]}, **conditions)
    missed = [run for run in client.read_flow_runs(**query) if run.auto_scheduled]
    for run in sorted(missed, key=lambda run: run.expected_start_time)[:-1]:
        client.delete_flow_run(run.id)


class _Reporter:
    """A reporter tells how each run of a deployment has ended, once."""

    def __init__(self, deployment_id: Any) -> None:
        self._id, self._since = deployment_id, datetime.datetime.now(datetime.UTC)

    def __call__(self) -> None:
        query = runs_query(deployment_id={"any_": [self._id]}, end_time={"after_": self._since})
        with quick_client() as client:
            ended = [run for run in client.read_flow_runs(**query) if run.end_time > self._since]
        for run in sorted(ended, key=lambda run: run.end_time):
            self._since, why = run.end_time, _cause(run.state.message or "")
            when = run.end_time.astimezone().strftime("%Y-%m-%d %H:%M:%S")
            tell(f"{when} {run.name}: {run.state.name}" + (f": {why}" if why else ""))


def _cause(message: str) -> str:
    """The message of a run's last state, without the words that Prefect puts before an error."""
    return re.sub(r"^Flow run encountered an exception: \w+: ", "", message)


@contextlib.contextmanager
def _looked_after(host: str, port: int) -> Iterator[str]:
    """The address of a server's UI. Within the block, killed runs are marked as crashed."""
    with prefect_api(host=host, port=port) as ready:
        from flows.engine.dead_runs import mark_dead_runs

        address = ready()
        with repeating(mark_dead_runs, _SWEEP_SECONDS):
            yield address


def show_ui(listen: tuple[str, int], announce: Callable[[str, bool], None]) -> None:
    """Tell `announce` the UI's address and whether the server is ours. If so, keep it running."""
    check_port(*listen)
    is_ours = not configured_api()
    with _looked_after(*listen) as address:
        announce(address, is_ours)
        while is_ours:
            signal.pause()


def serve(
    file: Path,
    places: dict[str, Any],
    overrides: Sequence[str],
    when: tuple[str | None, float | None, str | None],
    listen: tuple[str, int],
    announce: Callable[[str], None],
) -> None:
    """Run a campaign on a schedule, one run at a time, until interrupted.

    `places` holds the store, the output folder and the workers. `when` is the cron expression, the
    interval and the time zone, and `listen` is the host and port of our own server. `announce` is
    told the UI's address.
    """
    from flows.reading import load

    if any(text.lower().replace(" ", "").startswith("compute") for text in overrides):
        raise InputError("--set: Prefect stores these values; put [compute] into the file instead")
    load(file, overrides)  # a bad file is refused before Prefect takes its seconds to load
    quieten()
    check_port(*listen)
    from flows.engine.prefect_flows import campaign_flow
    from flows.engine.preparation import prepare_run
    from flows.engine.runner import start_runs_until_interrupted
    from flows.engine.watch import SERVED_BY

    schedule, run = _schedule(*when), prepare_run(file, **places, overrides=overrides)
    parameters = places | {"file": run.file, "store": run.store.location, "out": str(run.out)}
    os.environ[SERVED_BY] = signature()
    # Runs start as children, which must not import the user's own flows/ or tasks.py.
    with (
        _looked_after(*listen) as address,
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(empty),
    ):
        deployment: Any = campaign_flow.to_deployment(
            name=run.campaign.slug,
            schedules=[schedule],
            parameters=parameters | {"overrides": list(overrides)},
            entrypoint_type=entrypoint_by_module(),
        )
        deployment_id = deployment.apply()
        with quick_client() as client:
            _drop_missed_runs(client, deployment_id)
        announce(address)
        with repeating(_Reporter(deployment_id), 2):
            asyncio.run(start_runs_until_interrupted(deployment))
    raise KeyboardInterrupt
