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
    # Only the last stages count: earlier ones merely bring the angles near.
    stages = record.facts.get("stages", [])
    best = min(stages, key=lambda stage: stage["residual"], default=None)
    return best is not None and best["iterations"] >= settings.max_iterations
