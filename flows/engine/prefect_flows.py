"""The Prefect flow of a campaign. Deployments name it by this module, so it must stay here."""

import contextlib

from prefect import flow

from flows.campaign.file import path_as_text
from flows.engine.conducting import ActiveRun, activated
from flows.engine.preparation import Run
from flows.engine.server import prefect_api
from flows.reduction import Reduced
from nlce.errors import WorkFailedError


@flow(name="nlce-campaign", persist_result=False)
def campaign_flow(
    file: str,
    store: str | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: list[str] | None = None,
) -> None:
    """Run or continue a campaign. The file is read afresh each time, and only new work is done."""
    # Every task carries this function to its worker, which must not have to load the rest.
    from flows.engine.conducting import conduct

    conduct(
        file, store=store, out=out, workers=workers, scheduler=scheduler, overrides=overrides or ()
    )


def run_with_prefect(run: Run) -> Reduced:
    """Do a prepared run as a flow run, on a Prefect server of our own unless one is configured."""
    active = ActiveRun(run)
    with contextlib.ExitStack() as server, active.cluster:
        if run.schedule.pending:
            active.start_workers()  # they load their libraries while the server starts
        server.enter_context(prefect_api())
        with activated(active), contextlib.suppress(WorkFailedError):
            # The flow works on `run`. Its parameters are for the UI, and must be valid text.
            file, store, out = map(path_as_text, (run.file, run.store.location, str(run.out)))
            campaign_flow(file, store=store, out=out)
    assert active.reduced
    return active.reduced
