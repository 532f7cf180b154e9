"""What [wannier] and [tangent] share: checking their [solver] table, and advice on training."""

from collections.abc import Mapping

from flows.studies.study import refuse_unless
from flows.studies.training import iteration_limit_warning
from nlce.record import Record
from quantum.settings import SolverSettings

_USED = {"method", "seed", "optimiser", "max_iterations", "restarts"}
# An error below this part of the largest coupling is not worth more iterations.
_CONVERGED = 1e-4


def check_ring_solver(solver: SolverSettings, kind: str) -> None:
    """Refuse any key of [solver] that would have no effect, so that nobody relies on it."""
    refuse_unless(solver.method != "adiabatic", f'solver.method: [{kind}] takes "vqe" or "ed"')
    for key, field in SolverSettings.model_fields.items():
        value = getattr(solver, key)
        hint = f"; set {kind}.layers" if key in ("layers", "tolerance") else ""
        refuse_unless(
            key in _USED or value == field.default or (key, value) == ("cost", "energy"),
            f"solver.{key}: it has no effect in [{kind}]{hint}",
        )


def training_advice(
    kind: str, records: Mapping[str, Record], solver: SolverSettings, relative_error: float
) -> tuple[dict[str, str], str]:
    """Any warning that the iteration limit ended the training, and what would improve the result.

    `relative_error` is the result's solver error in units of the largest coupling.
    """
    warning = iteration_limit_warning(records, solver) if relative_error > _CONVERGED else {}
    if warning:
        return warning, f"raise solver.max_iterations, and then {kind}.layers"
    return {}, f"raise {kind}.layers, or else solver.restarts"
