"""Runs whose process was killed. Prefect would show them as running for ever.

Each run carries a label that names its process, and renews another one as its heartbeat.
"""

import datetime
from typing import Any

from prefect.states import Crashed

from flows.engine.notices import tell
from flows.engine.prefect_internals import open_task_runs_filter, runs_query
from flows.engine.server import quick_client
from storage.writers import is_alive

OWNER, HEARTBEAT = "nlce.owner", "nlce.heartbeat"
HEARTBEAT_SECONDS = 60.0
_SILENCE = datetime.timedelta(minutes=10)
_LONG_SILENCE = datetime.timedelta(days=1)
_OPEN = {"type": {"any_": ["RUNNING", "CANCELLING"]}}


def is_dead(run: Any) -> bool:
    """Whether a run's process has gone from this machine, or has long been silent elsewhere."""
    silence, owner = datetime.datetime.now(datetime.UTC) - run.updated, run.labels.get(OWNER)
    if owner is None or (alive := is_alive(str(owner))):
        # Its machine may have slept. Or the process is another, which has got the same id.
        return bool(silence > _LONG_SILENCE)
    return alive is False or silence > _SILENCE


def close_open_runs(client: Any, flow_run_id: Any, message: str) -> None:
    """Mark as crashed the tasks and subflows of a run that have not ended."""
    for subflow in client.read_flow_runs(
        **runs_query(parent_flow_run_id={"any_": [flow_run_id]}, state=_OPEN)
    ):
        client.set_flow_run_state(subflow.id, Crashed(message=message), force=True)
    for task_run in client.read_task_runs(task_run_filter=open_task_runs_filter(flow_run_id)):
        client.set_task_run_state(task_run.id, Crashed(message=message), force=True)


def mark_dead_runs() -> None:
    """Mark the dead runs as crashed, which also frees their place in a deployment's limit."""
    message = "Its process was killed. Finished work is in the store."
    with quick_client() as client:
        for run in filter(
            is_dead, client.read_flow_runs(**runs_query(flows=["nlce-campaign"], state=_OPEN))
        ):
            close_open_runs(client, run.id, message)
            client.set_flow_run_state(run.id, Crashed(message=message), force=True)
            tell(f"An earlier run of {run.name} was killed, and is now marked as crashed.")
