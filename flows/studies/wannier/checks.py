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
from quantum.rings.band import WEIGHTS
from tasks.problems.checks import MagnonPurity
from tasks.problems.problem import Job

Quantities = Mapping[str, Reals]
# A gap below this part of the field is the splitting of two ordered states, and not a magnon's.
_ORDERED_GAP = 0.02


def _field(ring: Cluster) -> float:
    """h, which is half of what a flip costs without any couplings."""
    return ring.model.reference.level_spacings[0] / 2


def magnon_jobs(ring: Cluster, label: str) -> list[Job]:
    """The jobs for `check_magnon`."""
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
    if 0 <= exact["gap"] + resolution(ring.hamiltonian) < _ORDERED_GAP * _field(ring):
        row.warnings["beyond-polarised-phase"] = (
            f"the exact gap is only {exact['gap']:.3g}: the ring is ordered or about to order, "
            "and has no magnon on a polarised state; raise the field, or use [tangent] or, on the "
            'Ising chain, excitation = "soliton"'
        )
    check_gap(row, ring, float(exact["gap"]), "`omega` and `gap`, since it is no magnon", ledger)


def check_soliton(row: Row, ring: Cluster) -> None:
    """Warn if the field is too strong for the order that a domain wall needs."""
    field = abs(_field(ring))
    coupling = max(-value for word, value in ring.hamiltonian.terms if word.letters == "XX")
    if field > coupling:
        row.warnings["beyond-ordered-phase"] = (
            f"the field {field:.3g} exceeds J = {coupling:.3g}, so the twisted ring's levels are "
            'not those of a domain wall; lower the field, or use excitation = "magnon"'
        )


def _fall(found: Quantities, exact: Quantities) -> Reals:
    """How far the circuit lies below the exact band at each momentum.

    It can get there only by way of a lower level that hardly overlaps a single flip.
    """
    return (exact["omega"] + exact["ground_energy"]) - (found["omega"] + found["ground_energy"])


def _check_isolation(
    row: Row, ring: Cluster, found: Quantities, exact: Quantities, ledger: Ledger
) -> None:
    if (record := checked(MagnonPurity(ring), ledger)) is None:
        row.warnings.setdefault("missing-clusters", UNCHECKED)
        return
    purity = record.arrays["purity"]
    below = _fall(found, exact)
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
    """Warn of quantities that are further from the exact ones than their errors say, or far."""
    gross = {"ground_energy": GROSS_ENERGY, "omega": GROSS_EXCITATION}
    negligible = resolution(ring.hamiltonian)
    comparisons = {
        name: Comparison(name, found[name], errors[name], exact[name], gross.get(name, np.inf))
        for name in found
    }
    energies = [comparison for name, comparison in comparisons.items() if name not in WEIGHTS]
    weights = [comparisons[name] for name in WEIGHTS if name in comparisons]
    if "band-not-isolated" in row.warnings:
        if _fall(found, exact).max() > 10 * negligible:
            return  # that warning has named the cause, which no deeper circuit would remove
        remedy += ", though no circuit may single out a band that meets other states"
    row.warnings |= inaccuracy_warning(energies, negligible, remedy) or inaccuracy_warning(
        weights, 1e-7, remedy
    )
