"""The event with which each run ends, so that an automation of Prefect can alert someone."""

from prefect.events import emit_event

from flows.reduction import Reduced
from flows.reports.summary import distinct_warnings, warning_lines

_MOST_LINES = 20


def _emit(outcome: str, name: str, message: str, **details: object) -> None:
    resource = {"prefect.resource.id": f"nlce.campaign.{name}", "prefect.resource.name": name}
    payload = {"campaign": name, "message": message[:4000], **details}
    emit_event(f"nlce.campaign.{outcome}", resource, payload=payload)


def emit_failure(name: str, error: Exception) -> None:
    """The event `nlce.campaign.failed`, for bad input and for failed work alike."""
    _emit("failed", name, f"{name} has failed: {error}")


def emit_success(reduced: Reduced, tasks: dict[str, int]) -> None:
    """The event `nlce.campaign.warned` if the result has warnings, or `nlce.campaign.completed`."""
    result, name = reduced.result, reduced.result.campaign.name
    codes = sorted({each["code"] for each in distinct_warnings(result.labels, result.warnings)})
    if codes:
        lines = [f"{name} has warnings:", *warning_lines(result)[:_MOST_LINES]]
        _emit("warned", name, "\n".join(lines), tasks=tasks, warnings=codes)
    else:
        _emit("completed", name, f"{name} is complete.", tasks=tasks, warnings=codes)
