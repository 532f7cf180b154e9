"""The warnings that follow from holding a finite cluster's result against its exact solution."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nlce.models.pauli import Hamiltonian

# An error is this multiple of what refining a state changes, since refining falls a little short.
ERROR_MARGIN = 1.25


def resolution(hamiltonian: Hamiltonian) -> float:
    """The least difference in energy that the exact checks can vouch for."""
    return 1e-9 * hamiltonian.norm_bound


def rounding(hamiltonian: Hamiltonian) -> float:
    """The error that floating-point numbers leave in a circuit's energy."""
    return 1e-13 * hamiltonian.norm_bound


class Comparison(NamedTuple):
    """One quantity beside its exact values, with the solver errors that it claims.

    `gross` is the part of the largest exact magnitude beyond which a deviation is warned of even if
    the error covers it.
    """

    name: str
    values: ArrayLike
    errors: ArrayLike
    exact: ArrayLike
    gross: float = np.inf


def inaccuracy_warning(
    comparisons: Iterable[Comparison], negligible: float, remedy: str
) -> dict[str, str]:
    """Warn of quantities that are off by more than their error, or grossly.

    Deviations below `negligible` never count, and `remedy` ends the message. Like all warnings, the
    result maps a code to its text, and is empty if all is well.
    """
    findings = []
    for name, values, errors, exact, gross in comparisons:
        deviations, bars = np.broadcast_arrays(np.abs(np.subtract(values, exact)), errors)
        uncovered = deviations > bars + negligible
        is_gross = deviations > gross * max(np.abs(exact).max(initial=0), negligible) + negligible
        if (flagged := uncovered | is_gross).any():
            worst = np.argmax(deviations * flagged)
            beyond = f" (its error is only {bars.flat[worst]:.2g})" if uncovered.flat[worst] else ""
            findings.append(
                f"{name} is off the exact value by {deviations.flat[worst]:.3g}{beyond}"
            )
    if not findings:
        return {}
    return {"inaccurate-circuit": f"the circuit falls short: {', '.join(findings)}; {remedy}"}


def negative_gap_warning(
    gap: float, exact_gap: float, negligible: float, remedy: str
) -> dict[str, str]:
    """Warn of a negative excitation energy. The exact one tells if the model is to blame."""
    if not gap < -negligible:
        return {}
    cause = f"the exact one is {exact_gap:.3g}, so the circuits are to blame; {remedy}"
    if np.isnan(exact_gap):
        cause = "the state that it is measured from is not the ground state"
    elif exact_gap < -negligible:
        cause = (
            "the state that grows out of the reference is not the ground state; raise the field or "
            "choose another [reference], or use [tangent] for the true spectrum"
        )
    return {"negative-gap": f"the gap is negative ({gap:.3g}): {cause}"}
