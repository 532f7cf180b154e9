"""The installed Prefect still has what `flows/engine/prefect_internals.py` relies on.

If one of these fails after an upgrade, mend the function of that module which the test names.
"""

import ast
import inspect
import uuid

import pytest

from flows.engine import prefect_internals
from tests.support import ROOT

PUBLIC = {
    "artifacts",
    "cache_policies",
    "events",
    "runner",
    "runtime",
    "schedules",
    "settings",
    "states",
}


def test_send_queued_logs_and_events():
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        assert "timeout" in inspect.signature(worker.drain_all).parameters


@pytest.mark.slow
def test_server_app():
    from prefect.server.api.server import create_app

    assert "ephemeral" in inspect.signature(create_app).parameters


def test_dask_future():
    from prefect_dask.task_runners import PrefectDaskFuture

    inner = object()
    assert prefect_internals.dask_future(PrefectDaskFuture(uuid.uuid4(), inner)) is inner


def test_open_task_runs_filter():
    run_id = uuid.uuid4()
    query = prefect_internals.open_task_runs_filter(str(run_id))
    assert query.flow_run_id.any_ == [run_id]
    assert [state.value for state in query.state.type.any_] == ["PENDING", "RUNNING"]


def test_runs_query():
    query = prefect_internals.runs_query(flows=["one"], state={"name": {"any_": ["Late"]}})
    assert query["flow_filter"].name.any_ == ["one"]
    assert query["flow_run_filter"].state.name.any_ == ["Late"]


def test_entrypoint_by_module():
    from nlce_flow import campaign_flow

    option = prefect_internals.entrypoint_by_module()
    deployment = campaign_flow.to_deployment("nightly", entrypoint_type=option)
    assert deployment.entrypoint == "flows.engine.prefect_flows.campaign_flow"


def test_no_other_module_reaches_below_the_main_interface():
    found = set()
    for path in (*ROOT.glob("flows/**/*.py"), *ROOT.glob("tasks/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                if name.startswith("prefect.") and name.removeprefix("prefect.") not in PUBLIC:
                    found.add(path.name)
    assert found == {"prefect_internals.py"}
