"""What a campaign shows in the Prefect UI."""

import base64
import itertools
import re
from typing import Any

from prefect import artifacts

from flows.engine.schedule import Tally
from flows.reduction import Reduced
from flows.reports.summary import error_lines, summary_table, warning_lines
from flows.reports.writing import figures, rendered
from flows.studies.ledger import Ledger

_ROWS = 1000


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"[\\`*_{}\[\]()#!|<>&~$]", lambda match: f"&#{ord(match[0])};", text)


def _task_row(key: str, tally: Tally, ledger: Ledger) -> dict[str, Any]:
    job, outcome = tally.jobs[key], tally.outcomes[key]
    facts = ledger.facts(job.problem)
    names = "seconds", "layers", "residual"
    numbers = {name: float(f"{facts[name]:.3g}") if name in facts else "" for name in names}
    return {"task": job.label, "status": outcome.status, **numbers, "note": outcome.message}


def _publish_tasks(tally: Tally, ledger: Ledger) -> None:
    """A row for each job, the failures first, in tables that are short enough for a browser."""
    keys = sorted(tally.outcomes, key=lambda key: tally.outcomes[key].status != "failed")
    for page, start in enumerate(range(0, len(keys), _ROWS)):
        rows = [_task_row(key, tally, ledger) for key in keys[start : start + _ROWS]]
        span = f" {start + 1:,} to {start + len(rows):,}" if len(keys) > _ROWS else ""
        key = f"nlce-clusters-{page + 1}" if page else "nlce-clusters"
        artifacts.create_table_artifact(rows, key=key, description=f"Clusters{span}")


def publish(reduced: Reduced, tally: Tally, ledger: Ledger) -> None:
    """Show a finished run in the UI: a table of its tasks, its summary, and its main figure."""
    _publish_tasks(tally, ledger)
    header, *body = summary_table(reduced.result)
    lines = ["|".join(["", *map(escaped, row), ""]) for row in (header, *body[:_ROWS])]
    lines.insert(1, "|---" * len(header) + "|")
    remarks = [*warning_lines(reduced.result), *error_lines(reduced.result)]
    notes = [f"- {escaped(line)}" for line in remarks[:_ROWS]]
    text = "\n".join([f"## {escaped(reduced.dataset.attrs['name'])}", "", *lines, "", *notes])
    artifacts.create_markdown_artifact(text, key="nlce-result", description="Result")
    written = ((path.stem, path.read_bytes()) for path in reduced.files if path.suffix == ".png")
    drawn = ((name, rendered(figure, "png")) for name, figure in figures(reduced.result))
    for name, data in itertools.islice(itertools.chain(written, drawn), 1):
        url = "data:image/png;base64," + base64.b64encode(data).decode()
        artifacts.create_image_artifact(url, key="nlce-figure", description=name.capitalize())
