"""Scheduled runs of one campaign file."""

import contextlib
import tempfile
import zoneinfo
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from flows.engine.prefect_internals import entrypoint_by_module
from flows.engine.preparation import prepare_run
from flows.engine.server import check_port, prefect_api
from nlce.errors import InputError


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
    check_port(*listen)
    import prefect

    from flows.engine.prefect_flows import campaign_flow

    if any(text.lower().replace(" ", "").startswith("compute") for text in overrides):
        raise InputError("--set: Prefect stores these values; put [compute] into the file instead")
    schedule, run = _schedule(*when), prepare_run(file, **places, overrides=overrides)
    parameters = places | {"file": run.file, "store": run.store.location, "out": str(run.out)}
    # Runs start as children, which must not import the user's own flows/ or tasks.py.
    with (
        prefect_api(host=listen[0], port=listen[1]) as address,
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(empty),
    ):
        deployment: Any = campaign_flow.to_deployment(
            name=run.campaign.slug,
            schedules=[schedule],
            parameters=parameters | {"overrides": list(overrides)},
            entrypoint_type=entrypoint_by_module(),
        )
        announce(address)
        prefect.serve(deployment, name="nlce", limit=1, print_starting_message=False)
    raise KeyboardInterrupt  # Prefect returns only after an interruption, which it swallows
