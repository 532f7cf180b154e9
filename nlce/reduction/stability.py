"""Whether the polarised state, about which an expansion is made, is the ground state.

The expansion sees only that state and its single flips. It stays smooth where a bound state of
several flips, or another order altogether, has long since fallen below them. So small tori are
solved exactly, over all symmetry sectors. They enter no reported number.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nlce.clusters.cluster import Cluster, supercell
from nlce.exact.classical import lowest_product_energy, relaxed_reference
from nlce.exact.lowest import lowest_states
from nlce.linear_algebra import orthonormal
from nlce.models.model import Model
from nlce.subspace import dressed_guesses

# The most sites of a torus, by dimension.
_TORUS_SITES = {1: 12, 2: 16, 3: 16}
# Up to the end of its phase, the ground state of such a torus keeps more of its weight in the
# polarised product state than this. Beyond a level crossing it keeps next to none.
_LEAST_WEIGHT = 0.05
# An excitation counts as a single flip if it has more weight than this in the dressed flips.
_LEAST_FLIP_WEIGHT = 0.1
_REMEDY = "Raise the field, or study this phase with [tangent]"


@dataclass(frozen=True)
class _Torus:
    """The lowest two levels of a torus, and what kind of state each is."""

    name: str
    energy_per_site: float
    is_polarised: bool
    excitation: float
    excitation_is_one_flip: bool


def ground_state_warning(model: Model, least_energy: float) -> dict[str, str]:
    """Warn if another state lies below the polarised one, on a torus or as a product state.

    `least_energy` is the expansion's energy per site, less its error.
    """
    if _is_safe(model):
        return {}
    rivals = [
        f"on the {torus.name} another state lies lowest, at {torus.energy_per_site:.5g} per site"
        for torus in _tori(model)
        if not torus.is_polarised
    ]
    if not rivals and (product := lowest_product_energy(model)) < least_energy:
        rivals = [f"a product state lies lower, at {product:.5g} per site"]
    if not rivals:
        return {}
    text = f"the polarised state is not the ground state: {rivals[0]}. {_REMEDY}"
    return {"not-the-ground-state": text}


def lower_level_notes(model: Model, least_gap: float) -> list[str]:
    """Say if a bound state lies below the band. `least_gap` is the band's, less its error."""
    return [
        f"The gap is that of single flips. On the {torus.name} a bound state of several flips "
        f"lies lower, at {torus.excitation:.4g}; [tangent] finds such levels."
        for torus in ([] if _is_safe(model) else _tori(model))
        if torus.is_polarised and not torus.excitation_is_one_flip and torus.excitation < least_gap
    ][:1]


def _is_safe(model: Model) -> bool:
    """Whether no level can cross the polarised state without the expansion's gap closing."""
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
    lattice = model.lattice
    most_cells = _TORUS_SITES[lattice.dimension] // lattice.cell_sites
    offsets = np.array([bond.offset for _, bond, _ in model.bond_terms])
    # No bond may wrap onto its own site.
    lengths = (range(longest + 1, most_cells + 1) for longest in np.abs(offsets).max(axis=0))
    shapes = [cells for cells in itertools.product(*lengths) if math.prod(cells) <= most_cells]
    shapes.sort(key=lambda cells: (min(cells), math.prod(cells)), reverse=True)
    chosen = (
        next(
            (cells for cells in shapes if all(side % period == 0 or side == 1 for side in cells)),
            None,
        )
        for period in (2, 3, 5)
    )
    return [
        _solved(supercell(model, cells, periodic=True)) for cells in dict.fromkeys(chosen) if cells
    ]


def _solved(torus: Cluster) -> _Torus:
    """Find the two lowest levels of a torus, and tell what kind of state each is.

    The ground state is polarised if it overlaps the reference, once that has relaxed in the mean
    field. The excitation is one flip if it overlaps the span of the states Yi|ground state⟩.
    """
    hamiltonian, product = torus.hamiltonian, relaxed_reference(torus)
    energies, (ground, excited) = lowest_states(hamiltonian, 2)
    product_energy = sum(
        coefficient * np.vdot(product, word.apply(product)).real
        for word, coefficient in hamiltonian.terms
    )
    # At the saturation field itself, the product state is one of several ground states.
    is_tied = energies[0] > product_energy - 1e-7 * hamiltonian.norm_bound
    flips = orthonormal(dressed_guesses(torus.bare_states(), ground), [], 1e-7)
    flip_weight = np.linalg.norm(flips.conj() @ excited) ** 2
    shape = "ring" if len(torus.extent) == 1 else "x".join(map(str, torus.extent)) + " torus"
    return _Torus(
        name=f"{shape} of {torus.sites} sites",
        energy_per_site=energies[0] / torus.sites,
        is_polarised=is_tied or abs(np.vdot(product, ground)) ** 2 > _LEAST_WEIGHT,
        excitation=energies[1] - energies[0],
        excitation_is_one_flip=bool(flip_weight > _LEAST_FLIP_WEIGHT),
    )
