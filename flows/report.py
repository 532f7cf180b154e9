"""`nlce report`: the reduction alone, from a store."""

from collections.abc import Sequence
from dataclasses import replace

from flows.history import stored_names, stored_study
from flows.reduction import Reduced, output_folder, reduce, reduced_dataset
from flows.studies.study import Ledger
from storage.store import Store


def report(
    location: str,
    *,
    out: str | None = None,
    campaign: str | None = None,
    measurement: int | None = None,
    overlays: Sequence[str] = (),
) -> tuple[Reduced, dict[str, int]]:
    """The result and its task counts. An overlay is a campaign of this store, or another store."""
    store = Store.open(location)
    study = stored_study(store, campaign, None if measurement is None else measurement - 1)
    others = []
    for name in overlays:
        own = store if name in stored_names(store) else Store.open(name)
        others.append((stored_study(own, name if own is store else None), Ledger(own)))
    ledger, folder = Ledger(store), output_folder(out, study.campaign, store)
    reduced = reduce(study, ledger, folder)
    if others:
        from flows.reports.files import png, write
        from flows.reports.finite_figures import overlay

        figure = overlay([reduced.dataset, *(reduced_dataset(*other) for other in others)])
        reduced = replace(
            reduced, files=[write(folder / "overlay.png", png(figure)), *reduced.files]
        )
    done = [ledger.has(job.problem) for job in study.all_jobs(ledger)]
    return reduced, {"solved": 0, "reused": sum(done), "failed": len(done) - sum(done)}
