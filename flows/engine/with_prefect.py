"""A prepared run as a flow run, with the server and the workers that it needs."""

import contextlib

from flows.campaign.file import path_as_text
from flows.engine.children import quieten
from flows.engine.notices import tell
from flows.engine.preparation import Run
from flows.engine.server import answers, prefect_api
from flows.reduction import Reduced
from nlce.errors import WorkFailedError


def run_with_prefect(run: Run) -> Reduced:
    """Do a prepared run as a flow run, on a Prefect server of our own unless one is configured."""
    quieten()
    with contextlib.ExitStack() as stack:
        # The server loads in its own process while this one imports Dask and starts the workers.
        ready = stack.enter_context(prefect_api())
        from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

        from flows.engine.conducting import ActiveRun, activated
        from flows.engine.prefect_flows import campaign_flow

        active = ActiveRun(run)
        stack.enter_context(active.cluster)
        if run.schedule.pending:
            active.start_workers()
        ready()
        # The run looks after a lost server itself, so Prefect must not wait minutes for it.
        stack.enter_context(temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: 2}))
        stack.enter_context(activated(active))
        # The flow works on `run`. Its parameters are for the UI, and must be valid text.
        file, store, out = map(path_as_text, (run.file, run.store.location, str(run.out)))
        try:
            campaign_flow(file, store=store, out=out, fit=bool(run.campaign.fit))
        except Exception as error:
            if active.error:
                raise active.error from active.error.__cause__
            if active.reduced is None:
                if answers():
                    raise
                raise OSError("the Prefect server was lost before the work began") from None
            if not isinstance(error, WorkFailedError):
                tell("The result is written, but Prefect could not be told that the run has ended.")
    if active.error:
        raise active.error
    assert active.reduced
    return active.reduced
