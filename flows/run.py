"""`nlce run`: do the missing work of a prepared run on the engine that it asks for, and reduce."""

from flows.engine import machine
from flows.engine.inline import InlineExecutor
from flows.engine.interrupts import interruptible
from flows.engine.preparation import Run
from flows.engine.with_prefect import run_with_prefect
from flows.reduction import Reduced


@interruptible()
def finish_run(run: Run) -> Reduced:
    """The run's result. Failed tasks raise nothing here; the schedule's tally lists them."""
    if run.inline:
        if run.schedule.pending:
            cores = run.campaign.compute.workers or machine.cores()
            run.schedule.run(InlineExecutor(run.store, cores), run.observe)
        return run.reduce()
    return run_with_prefect(run)
