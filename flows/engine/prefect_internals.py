"""Every use of Prefect that reaches below its main interface, so that an upgrade has one place.

`tests/flows/engine/test_prefect_internals.py` says which of them a new Prefect has changed. Each
function imports what it needs, because Prefect is slow to load and reads its settings on import.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Future

# The path of the new interface. The old one is shown at the root, to a browser that once chose it.
NEW_UI = "v2/"


def send_queued_logs_and_events(timeout: float | None = None) -> None:
    """Wait until Prefect's background threads have sent all that they hold to the server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=timeout)
    APILogWorker.drain_all(timeout=timeout)


def server_app(*, with_ui_and_schedules: bool) -> Any:
    """Prefect's server as a web application. Unlike `prefect server start`, it can end with us."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=not with_ui_and_schedules)


def dask_future(future: Any) -> "Future[Any]":
    """The Dask future inside a Prefect future. Only it can be released, or shows a dead worker."""
    inner: Future[Any] = future.wrapped_future
    return inner


def open_task_runs_filter(flow_run_id: str | None) -> Any:
    """The query for those task runs of a flow run that are still pending or running."""
    from prefect.client.schemas.filters import TaskRunFilter

    states = {"type": {"any_": ["PENDING", "RUNNING"]}}
    return TaskRunFilter.model_validate({"flow_run_id": {"any_": [flow_run_id]}, "state": states})


def runs_query(*, flows: list[str] | None = None, **conditions: Any) -> dict[str, Any]:
    """The arguments of a client's `read_flow_runs`, from conditions as the REST API takes them."""
    from prefect.client.schemas.filters import FlowFilter, FlowRunFilter

    return {
        "flow_filter": flows and FlowFilter.model_validate({"name": {"any_": flows}}),
        "flow_run_filter": FlowRunFilter.model_validate(conditions),
    }


def entrypoint_by_module() -> Any:
    """The option with which a deployment names its flow by module, and not by file."""
    from prefect.types.entrypoint import EntrypointType

    return EntrypointType.MODULE_PATH
