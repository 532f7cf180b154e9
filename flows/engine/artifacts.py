"""What a campaign shows in the Prefect UI."""

import base64
import itertools
import re
import time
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


class ProgressArtifact:
    """The progress bar of a flow run in the UI.

    Tasks that wait in Dask have no task run yet, so only this shows the backlog.
    """

    def __init__(self) -> None:
        self._id: Any = artifacts.create_progress_artifact(0, description="Finished tasks")
        self._sent = time.monotonic()

    def update(self, tally: Tally) -> None:
        """Send the share of finished tasks, at most once in three seconds and at the end."""
        done, total = len(tally.outcomes), len(tally.jobs)
        if done == total or time.monotonic() - self._sent > 3:
            self._sent = time.monotonic()
            artifacts.update_progress_artifact(
                self._id, 100 * done / total, f"{done} of {total} tasks"
            )


def publish(reduced: Reduced, tally: Tally, ledger: Ledger) -> None:
    """Show a finished run in the UI: a table of its tasks, its summary, and its main figure."""
    rows = []
    # Failures first, so that a long table never hides them.
    for key in sorted(tally.outcomes, key=lambda key: tally.outcomes[key].status != "failed")[
        :_ROWS
    ]:
        record = ledger.get(tally.jobs[key].problem)
        facts = record.facts if record else {}
        numbers = {
            n: float(f"{facts[n]:.3g}") if n in facts else ""
            for n in ("seconds", "layers", "residual")
        }
        outcome = tally.outcomes[key]
        rows.append(
            {
                "task": tally.jobs[key].label,
                "status": outcome.status,
                **numbers,
                "note": outcome.message,
            }
        )
    artifacts.create_table_artifact(rows, key="nlce-clusters", description="Clusters")
    header, *body = summary_table(reduced.result)
    lines = ["|".join(["", *map(escaped, row), ""]) for row in (header, *body[:_ROWS])]
    lines.insert(1, "|---" * len(header) + "|")
    remarks = [*warning_lines(reduced.result), *error_lines(reduced.result)]
    notes = [f"- {escaped(line)}" for line in remarks[:_ROWS]]
    text = "\n".join([f"## {escaped(reduced.dataset.attrs['name'])}", "", *lines, "", *notes])
    artifacts.create_markdown_artifact(text, key="nlce-result", description="Result")
    # The figure is drawn again, because the report need not have written it as a PNG.
    for name, figure in itertools.islice(figures(reduced.result), 1):
        url = "data:image/png;base64," + base64.b64encode(rendered(figure, "png")).decode()
        artifacts.create_image_artifact(url, key="nlce-figure", description=name.capitalize())
