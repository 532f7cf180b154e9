"""What [wannier] and [tangent] share."""

from typing import Any

import numpy as np

from flows.studies.study import refuse_unless
from quantum.settings import SolverSettings

_USED = {"method", "seed", "optimiser", "max_iterations", "restarts"}


def check_ring_solver(solver: SolverSettings, kind: str) -> None:
    """A key that would have no effect is refused, so that nobody relies on it."""
    refuse_unless(solver.method != "adiabatic", f'solver.method: [{kind}] takes "vqe" or "ed"')
    for key, field in SolverSettings.model_fields.items():
        value = getattr(solver, key)
        hint = f"; set {kind}.layers" if key in ("layers", "tolerance") else ""
        refuse_unless(
            key in _USED or value == field.default or (key, value) == ("cost", "energy"),
            f"solver.{key}: it has no effect in [{kind}]{hint}",
        )


def energy_error(variance: Any, scale: float) -> Any:
    """A level's error from its variance, if the states mixed in lie at least one coupling away.

    It is never more than the standard deviation, which bounds the distance to an exact level.
    """
    return np.minimum(variance / scale, np.sqrt(variance))
