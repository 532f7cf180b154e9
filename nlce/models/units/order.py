"""The ordered product state of least energy, and the kinds of order that cannot be expanded."""

import itertools
from typing import NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.magnetic_cell import MagneticCell
from nlce.models.axes import GENERATORS, conserved_axes
from nlce.models.model import Model
from nlce.models.units.mean_field import Groups, MeanField, Product, rough_minima

# In units of the largest coefficient: rough minima within the first of these of the lowest are
# refined, and refined ones within the second are degenerate.
_NEAR, _DEGENERATE = 1e-3, 1e-9
# Moments that differ by less than this are the same.
_SAME = 1e-5


class Order(NamedTuple):
    """A product state, and its warnings.

    `parameter` is the part of its moments that breaks a symmetry of H, as [sublattice, letter].
    """

    product: Product
    parameter: Reals
    warnings: dict[str, str]


def ordered_state(
    model: Model, groups: Groups, cell: MagneticCell | None, directions: Reals | None
) -> Order:
    """The self-consistent state of least energy with its warnings, on `cell` or the best small one.

    With `directions`, which are [sublattice, letter], it is instead the state that they relax to.
    """
    minima = rough_minima(model, groups, cell)
    least = min(product.energy for product in itertools.chain(*minima))
    domains: list[Product] = []
    for of_cell in minima:
        near = [product for product in of_cell if product.energy <= least + _NEAR * model.scale]
        if domains and near:  # a larger cell is worth refining only for its best start
            best = _refined(model, groups, min(near, key=lambda product: product.energy))
            if best.energy > domains[0].energy - _DEGENERATE * model.scale:
                continue
        if refined := [_refined(model, groups, product) for product in near]:
            top = min(product.energy for product in refined) + _DEGENERATE * model.scale
            domains = [product for product in refined if product.energy <= top]
    # Of equal domains, that one is taken whose first spins point most along z, then y, then x.
    chosen = max(domains, key=lambda product: product.moments[:, ::-1].round(4).ravel().tolist())
    if directions is not None:
        [[rough]] = MeanField(model, groups, [chosen.cell]).descended(directions[None])
        chosen = _refined(model, groups, rough)
    warnings = _goldstone_warning(model, chosen) or _wall_warning(model, chosen, domains)
    return Order(chosen, _order_parameter(model, chosen, domains), warnings)


def _order_parameter(model: Model, product: Product, domains: list[Product]) -> Reals:
    """Half of what sets a state's moments apart from another domain's, or their modulated part."""
    by_cell = product.moments.reshape(len(product.cell), -1)
    parts = [(by_cell - by_cell.mean(axis=0)).reshape(-1, 3)] + [
        (product.moments - other.moments) / 2
        for other in domains
        if abs(other.energy - product.energy) <= _DEGENERATE * model.scale
    ]
    largest: Reals = max(parts, key=lambda part: float(np.linalg.norm(part)))
    return largest if np.abs(largest).max() > 100 * _SAME else np.zeros_like(largest)


def _refined(model: Model, groups: Groups, rough: Product) -> Product:
    return MeanField(model, groups, [rough.cell]).self_consistent(rough.states)


def _is_saturated(model: Model, product: Product) -> bool:
    """Whether all spins are parallel and of full length."""
    spins = sum(model.spins) * len(product.cell)
    return bool(np.linalg.norm(product.moments.sum(axis=0)) > spins - _SAME)


def _goldstone_warning(model: Model, product: Product) -> dict[str, str]:
    """Warn if the moments can be turned at no cost, so that the magnet has no gap.

    The isotropic ferromagnet is spared, because its ground state and its magnons are exact.
    """
    turns = np.tensordot(conserved_axes(model), GENERATORS, 1)
    can_turn = np.abs(turns @ product.moments.T).max(initial=0) > _SAME
    if not can_turn or (len(turns) == 3 and _is_saturated(model, product)):
        return {}
    return {
        "gapless-order": "the ordered moments can turn at no cost, so this magnet has gapless "
        "Goldstone modes, and the expansion does not converge to them. An easy-axis anisotropy "
        "opens a gap, strong bonds can be made units with reference.groups, and [tangent] gives "
        "the levels of a finite torus"
    }


def _wall_warning(model: Model, product: Product, domains: list[Product]) -> dict[str, str]:
    """Warn if a chain has several ordered states of one energy, between which walls run freely."""
    by_cell = product.moments.reshape(len(product.cell), -1)
    has_twin = np.ptp(by_cell, axis=0).max() > _SAME or any(
        abs(other.energy - product.energy) <= _DEGENERATE * model.scale
        and np.abs(other.moments - product.moments).max() > 100 * _SAME
        for other in domains
    )
    if model.lattice.dimension > 1 or not has_twin or len(conserved_axes(model)) == 3:
        return {}
    return {
        "domain-walls": "this chain has several ordered states of one energy, so a flipped spin "
        "falls apart into two free domain walls, and omega is no true band. The energy and the "
        "moments hold. A field that favours one state, or a coupling between chains, binds the "
        'walls; [wannier] with excitation = "soliton" gives the band of one wall'
    }
