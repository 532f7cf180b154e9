"""`nlce run`: do the missing work of a prepared run on the engine that it asks for, and reduce."""

from flows.engine import machine
from flows.engine.inline import InlineExecutor
from flows.engine.interrupts import interruptible
from flows.engine.preparation import Run
from flows.reduction import Reduced


@interruptible()
def finish_run(run: Run) -> Reduced:
    """The run's result. Failed tasks raise nothing here; the schedule's tally lists them."""
    if run.inline:
        cores = run.campaign.compute.workers or machine.cores()
        run.schedule.run(InlineExecutor(run.store, cores), run.observe)
        return run.reduce()
    from flows.engine.prefect_flows import run_with_prefect

    return run_with_prefect(run)
