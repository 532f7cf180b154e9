"""What the exact levels of a torus say about those that a tangent space has found."""

import numpy as np

from flows.studies.row import Row
from nlce.arrays import Reals
from nlce.exact.spectrum import Spectrum
from nlce.models.pauli import Hamiltonian
from nlce.record import Record
from nlce.reduction.accuracy import (
    Comparison,
    inaccuracy_warning,
    resolution,
)
from nlce.reduction.diagnosis import GROSS_ENERGY
from quantum.rings.errors import verified_errors
from tasks.problems.exact_spectrum import spectrum_from


def check_levels(
    row: Row, record: Record, exact_record: Record, hamiltonian: Hamiltonian, remedy: str
) -> Reals:
    """Warn of a wrong ground state, note absent levels, and return each level's solver error.

    `record` holds the spectrum that was found, and `remedy` says what would improve its circuits.
    """
    found, exact = spectrum_from(record), spectrum_from(exact_record)
    errors, absent = verified_errors(found, record.arrays["variance"], exact, hamiltonian)
    negligible = resolution(hamiltonian)
    if found.energies[0] - exact.energies[0] > errors[0] + negligible:
        row.warnings["not-the-ground-state"] = (
            f"the lowest level found lies at {found.energies[0]:.8g}, but the ground state at "
            f"{_described(exact, 0)}: no circuit has reached that state; {remedy}, or use "
            'method = "ed"'
        )
    else:
        ground = found.energies[0], errors[0], exact.energies[0]
        comparison = Comparison("the ground energy", *ground, GROSS_ENERGY)
        row.warnings |= inaccuracy_warning([comparison], negligible, remedy)
    if len(absent):
        row.notes.append(
            "The tangent space does not reach every level. The lowest one that is absent lies at "
            f"{_described(exact, absent[0])}. {_reach(found, exact, absent[0])}"
        )
    return errors


def _described(spectrum: Spectrum, level: int) -> str:
    """A level's energy with its quantum numbers."""
    momentum = ", ".join(
        f"{k + 0.0:.3g}" for k in spectrum.k_over_pi[level]
    )  # + 0.0 turns -0 into 0
    labels = [f"k/π = {momentum}"]
    if spectrum.parity[level]:
        labels.append(f"parity {spectrum.parity[level]:+d}")
    if np.isfinite(spectrum.spin[level]):
        labels.append(f"spin {spectrum.spin[level]:g}")
    return f"{spectrum.energies[level]:.8g} ({'; '.join(labels)})"


def _reach(found: Spectrum, exact: Spectrum, level: int) -> str:
    """Why an exact level is absent, and what would find it."""
    remedy = 'raise tangent.support or tangent.layers, or use method = "ed".'
    if found.spin[0] == 0 and set(found.spin[1:]) == {1} and exact.spin[level] != 1:
        return f"From a singlet this support reaches only triplets; {remedy}"
    return f"To find more, {remedy}"
