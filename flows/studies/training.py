"""The warnings about how circuits were trained, which every kind of study gives."""

from collections.abc import Mapping

from nlce.record import Record
from quantum.settings import SolverSettings


def iteration_limit_warning(
    records: Mapping[str, Record], settings: SolverSettings
) -> dict[str, str]:
    """Warn of circuits whose training `max_iterations` ended while it was still making headway.

    `records` holds the trained circuits that enter the result, by the names that users know.
    """
    cut_off = [name for name, record in records.items() if _was_cut_off(record, settings)]
    if not cut_off:
        return {}
    return {
        "iteration-limit": (
            f"solver.max_iterations = {settings.max_iterations} ended the training of "
            f"{', '.join(cut_off[:4])}{', …' * (len(cut_off) > 4)} before it had converged; "
            "raise it"
        )
    }


def _was_cut_off(record: Record, settings: SolverSettings) -> bool:
    """Whether the training that gave this record's angles ended at the iteration limit."""
    # Deep circuits often still creep on at the default limit, when they are long since good.
    is_generous = settings.max_iterations >= SolverSettings().max_iterations
    if is_generous and not record.facts.get("trapped"):
        return False
    # Other stages only bring the angles near. Of a cost's restarts, the best one counts.
    for cost in ("energy", "trace", "variance"):
        runs = [
            stage
            for stage in record.facts.get("stages", [])
            if stage["name"].partition(", restart")[0] == cost
        ]
        best = min(runs, key=lambda stage: stage["residual"], default=None)
        if best and best["residual"] and best["iterations"] >= settings.max_iterations:
            return True
    return False
