"""What a ring's exact band says about the one that circuits have found, and about the method."""

from collections.abc import Mapping

import numpy as np

from flows.studies.checks import check_jobs, checked
from flows.studies.ground import UNCHECKED, check_gap, gap_jobs
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster
from nlce.reduction.accuracy import (
    Comparison,
    inaccuracy_warning,
    resolution,
)
from nlce.reduction.diagnosis import GROSS_ENERGY, GROSS_EXCITATION
from nlce.subspace import LEAST_PURITY
from quantum.rings.band import WEIGHTS, fall_below_band
from quantum.rings.wannier import is_ordering, ising_coupling, transverse_field
from tasks.problems.checks import MagnonPurity
from tasks.problems.problem import Job

# What `band_quantities` gives: the values of a band by name, or their errors.
Quantities = Mapping[str, Reals]
# Weights that differ by less than this count as equal.
_WEIGHT_RESOLUTION = 1e-7


def magnon_jobs(ring: Cluster, label: str) -> list[Job]:
    """The exact checks that `check_magnon` reads, where they are large enough to be jobs."""
    jobs = gap_jobs(ring, f"lowest excitation {label}".strip())
    if not ring.hamiltonian.conserves_sz:
        jobs += check_jobs(MagnonPurity(ring), f"magnon purity {label}".strip())
    return jobs


def check_magnon(
    row: Row, ring: Cluster, found: Quantities, exact: Quantities, ledger: Ledger
) -> None:
    """Warn where the lowest odd levels, at which the circuits aim, are not a magnon's."""
    # Where Sz is conserved, so is the single flip, and no other state can mix with it.
    if not ring.hamiltonian.conserves_sz:
        _check_isolation(row, ring, found, exact, ledger)
    if is_ordering(ring, float(exact["gap"])):
        row.warnings["beyond-polarised-phase"] = (
            f"the exact gap is only {exact['gap']:.3g}: the ring is ordered or about to order, "
            "and has no magnon on a polarised state; raise the field, or use [tangent] or, on the "
            'Ising chain, excitation = "soliton"'
        )
    check_gap(row, ring, float(exact["gap"]), "`omega` and `gap`, since it is no magnon", ledger)


def check_soliton(row: Row, ring: Cluster) -> None:
    """Warn if the field is too strong for the order that a domain wall needs."""
    field, coupling = abs(transverse_field(ring)), ising_coupling(ring)
    if field > coupling:
        row.warnings["beyond-ordered-phase"] = (
            f"the field {field:.3g} exceeds J = {coupling:.3g}, so the twisted ring's levels are "
            'not those of a domain wall; lower the field, or use excitation = "magnon"'
        )


def _check_isolation(
    row: Row, ring: Cluster, found: Quantities, exact: Quantities, ledger: Ledger
) -> None:
    """Warn if an exact level is not mostly one magnon, or the circuit lies below the band."""
    if (record := checked(MagnonPurity(ring), ledger)) is None:
        row.warnings.setdefault("missing-clusters", UNCHECKED)
        return
    purity = record.arrays["purity"]
    below = fall_below_band(found, exact)
    if purity.min() < LEAST_PURITY:
        worst, finding = purity.argmin(), f"is only {purity.min():.0%} a single magnon"
    elif below.max() > 10 * resolution(ring.hamiltonian):
        worst = below.argmax()
        finding = f"is no magnon, and has drawn the circuit {below.max():.3g} below the band"
    else:
        return
    row.warnings["band-not-isolated"] = (
        f"the band meets other states: at k/π = {2 * worst / ring.sites:.3g} the lowest odd level "
        f"{finding}; raise the field, or use [tangent] for the levels with their weights"
    )


def check_circuits(
    row: Row, ring: Cluster, found: Quantities, errors: Quantities, exact: Quantities, remedy: str
) -> None:
    """Warn of values that miss the exact ones by more than their errors, or grossly.

    `remedy` says what would improve the circuits. Weights are named only if the energies are sound.
    """
    gross = {"ground_energy": GROSS_ENERGY, "omega": GROSS_EXCITATION}
    negligible = resolution(ring.hamiltonian)
    comparisons = {
        name: Comparison(name, found[name], errors[name], exact[name], gross.get(name, np.inf))
        for name in found
    }
    energies = [comparison for name, comparison in comparisons.items() if name not in WEIGHTS]
    weights = [comparisons[name] for name in WEIGHTS if name in comparisons]
    if "band-not-isolated" in row.warnings:
        if fall_below_band(found, exact).max() > 10 * negligible:
            return  # that warning has named the cause, which no deeper circuit would remove
        remedy += ", though no circuit may single out a band that meets other states"
    of_energies = inaccuracy_warning(energies, negligible, remedy)
    row.warnings |= of_energies or inaccuracy_warning(weights, _WEIGHT_RESOLUTION, remedy)
