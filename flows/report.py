"""`nlce report`: the reduction alone, from a store."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flows.campaign.settings import FIGURE_FORMATS
from flows.history import History
from flows.reading import result_of
from flows.reduction import Reduced, output_folder, reduce, reduced_dataset
from flows.reports.overlay import overlay_figure
from flows.reports.writing import rendered, write
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.errors import InputError
from nlce.parsing import suggestion
from storage.store import Store


def report(
    location: str,
    *,
    out: str | None = None,
    campaign: str | None = None,
    measurement: int | None = None,
    overlays: Sequence[str] = (),
    figure_formats: Sequence[str] = (),
) -> tuple[Reduced, dict[str, int]]:
    """Reduce a stored campaign and write its report. Give the result and its task counts.

    Each of the `overlays` is a campaign of this store, or another store. `figure_formats` replace
    those that the campaign asks for.
    """
    formats = list(dict.fromkeys(name.lower() for name in figure_formats))
    for name in formats:
        if name not in FIGURE_FORMATS:
            hint = suggestion(name, FIGURE_FORMATS)
            raise InputError(f"--figure-format: {name!r} is not a valid value; {hint}")
    store = Store.open(location)
    study = History(store).study(campaign, None if measurement is None else measurement - 1)
    formats = formats or list(study.campaign.output.formats)
    others = [_overlaid_study(name, store) for name in overlays]
    ledger, folder = Ledger(store), output_folder(out, study.campaign, store)
    reduced = reduce(study, ledger, folder, formats)
    if others:
        results = [result_of(reduced_dataset(*other)) for other in others]
        figure = overlay_figure([reduced.result, *results])
        paths = [write(folder / f"overlay.{name}", rendered(figure, name)) for name in formats]
        reduced = replace(reduced, files=[*paths, *reduced.files])
    done = [ledger.has(job.problem) for job in study.all_jobs(ledger)]
    return reduced, {"solved": 0, "reused": sum(done), "failed": len(done) - sum(done)}


def _overlaid_study(name: str, store: Store) -> tuple[Study[Any], Ledger]:
    """The campaign of this name in the store, or else the last one of the store at this path."""
    if name in (history := History(store)).names():
        return history.study(name), Ledger(store)
    other = Store.open(name)
    return History(other).study(), Ledger(other)
