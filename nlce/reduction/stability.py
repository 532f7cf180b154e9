"""Whether the reference, about which an expansion is made, grows into the ground state.

The expansion sees only that state and its single particles. It stays smooth where a bound state of
several particles, or another order altogether, has long since fallen below them. So small tori are
solved exactly, over all symmetry sectors. They enter no reported number.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nlce.clusters.cluster import Cluster, supercell
from nlce.exact.low_levels import low_levels
from nlce.models.model import Model
from nlce.models.polarised import Polarised
from nlce.models.spins import dimension
from nlce.models.units.mean_field import lowest_product_energy

# The most basis states of a torus, by dimension.
_TORUS_STATES = {1: 2**12, 2: 2**16, 3: 2**16}
# Up to the end of its phase, the ground state of such a torus keeps more of its weight in the
# reference than this. Beyond a level crossing it keeps next to none.
_LEAST_WEIGHT = 0.05
# An excitation counts as a single particle if it has more weight than this in the dressed ones.
_LEAST_PARTICLE_WEIGHT = 0.1
# On a torus, the domains of an ordered state mix into levels within this part of a particle's cost.
_TUNNELLING = 0.05
# Larger units would make the search among product states take longer than the expansion.
_MOST_SEARCHED_STATES = 16


@dataclass(frozen=True)
class _Torus:
    """The lowest two levels of a torus, and what kind of state each is."""

    name: str
    energy_per_site: float
    holds_reference: bool
    excitation: float
    excitation_is_one_particle: bool


def ground_state_warning(model: Model, least_energy: float) -> dict[str, str]:
    """Warn if another state lies below that of the reference, on a torus or as a product state.

    `least_energy` is the expansion's energy per site, less its error.
    """
    if _is_safe(model):
        return {}
    rivals = [
        f"on the {torus.name} another state lies lowest, at {torus.energy_per_site:.5g} per site"
        for torus in _tori(model)
        if not torus.holds_reference
    ]
    largest = max(
        dimension(model.spins[site] for site in group) for group in model.reference.groups
    )
    if not rivals and largest <= _MOST_SEARCHED_STATES:
        product = lowest_product_energy(model)
        if product < least_energy - 1e-9 * model.scale:
            rivals = [f"a product state lies lower, at {product:.5g} per site"]
    if not rivals:
        return {}
    wording = model.reference.wording
    return {
        "not-the-ground-state": f"{wording.state} is not the ground state: {rivals[0]}; "
        f"{wording.remedy}. {wording.other_phase}"
    }


def lower_level_notes(model: Model, least_gap: float) -> list[str]:
    """Say if a bound state lies below the band. `least_gap` is the band's, less its error."""
    reference, wording = model.reference, model.reference.wording
    # A torus cannot tell this for an ordered state, whose lowest levels are its other domains.
    if reference.is_ordered and reference.least_other_cost < least_gap:
        return [
            f"The gap is that of {wording.particles}. A level of one unit that is no flavour, such "
            f"as a spin turned by two steps, costs only {reference.least_other_cost:.4g} in the "
            "mean field; a larger reference.flavours gives its band."
        ]
    return [
        f"The gap is that of {wording.particles}. On the {torus.name} {wording.bound_state} "
        f"lies lower, at {torus.excitation:.4g}; [tangent] finds such levels."
        for torus in ([] if _is_safe(model) else _tori(model))
        if torus.holds_reference
        and not torus.excitation_is_one_particle
        and torus.excitation < least_gap
    ][:1]


def _is_safe(model: Model) -> bool:
    """Whether no level can cross the reference without the expansion's gap closing."""
    if not isinstance(model.reference, Polarised):
        return not model.bond_terms
    if {letters for letters, _, _ in model.site_terms + model.bond_terms} <= {"Z", "XX"}:
        # In the X basis only the field is off-diagonal, and it has one sign. By the
        # Perron-Frobenius theorem the ground state of every cluster then overlaps |0…0⟩.
        return True
    couplings = np.zeros(model.lattice.cell_sites)
    for _, bond, coefficient in model.bond_terms:
        np.add.at(couplings, [bond.start, bond.end], abs(coefficient))
    # A flip can gain twice the sum of its couplings, which is to stay below half of its cost.
    return bool((2 * couplings < np.array(model.reference.level_spacings) / 2).all())


@lru_cache(maxsize=16)
def _tori(model: Model) -> list[_Torus]:
    """The largest, most compact torus that suits each of the periods 2, 3 and 5, solved."""
    most_cells = int(math.log(_TORUS_STATES[model.lattice.dimension] + 1, dimension(model.spins)))
    offsets = np.array([bond.offset for _, bond, _ in model.bond_terms])
    # No bond may wrap onto its own site, and the reference must close on itself.
    lengths = (range(longest + 1, most_cells + 1) for longest in np.abs(offsets).max(axis=0))
    shapes = [
        cells
        for cells in itertools.product(*lengths)
        if math.prod(cells) <= most_cells
        and not model.magnetic_cell.numbers(np.diag(cells) * (np.array(cells) > 1)).any()
    ]
    shapes.sort(key=lambda cells: (min(cells), math.prod(cells)), reverse=True)
    chosen = (
        next(
            (cells for cells in shapes if all(side % period == 0 or side == 1 for side in cells)),
            None,
        )
        for period in (2, 3, 5)
    )
    return [
        _judged(supercell(model, cells, periodic=True)) for cells in dict.fromkeys(chosen) if cells
    ]


def _judged(torus: Cluster) -> _Torus:
    """Tell what kind of state the lowest two levels of a torus are."""
    reference, levels = torus.model.reference, low_levels(torus)
    lowest, rounding = levels[0].energy, 1e-7 * torus.spin_hamiltonian.norm_bound
    window, least_weight = rounding, _LEAST_WEIGHT
    if reference.is_ordered:  # the ground state is shared among the domains
        window += _TUNNELLING * min(reference.level_spacings)
        least_weight /= 2 * len(torus.model.magnetic_cell)
    # At a saturation field itself, the reference is one of several ground states.
    weight = sum(level.reference_weight for level in levels if level.energy <= lowest + window)
    excitation = levels[1].energy
    partners = [level for level in levels[1:] if level.energy <= excitation + rounding]
    is_particle = max(level.particle_weight for level in partners) > _LEAST_PARTICLE_WEIGHT
    shape = "ring" if len(torus.extent) == 1 else "x".join(map(str, torus.extent)) + " torus"
    return _Torus(
        name=f"{shape} of {torus.sites} sites",
        energy_per_site=lowest / torus.sites,
        holds_reference=weight > least_weight,
        excitation=excitation - lowest,
        # The first level above an ordered state is another mixture of its domains.
        excitation_is_one_particle=is_particle or reference.is_ordered,
    )
