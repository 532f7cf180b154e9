"""The axes in spin space about which a model can be turned without change.

The total spin along such an axis is conserved. Solvers make use of that only along Z, so a model is
turned until its axis points there.
"""

from dataclasses import replace

import numpy as np

from nlce.arrays import Reals
from nlce.models.model import Model, nested, terms_of

# The generators of rotations about x, y and z: GENERATORS[a] @ v is the cross product of a with v.
GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
# A symmetry counts as exact if it is broken by less than this part of the largest coefficient.
_TOLERANCE = 1e-11


def conserved_axes(model: Model, *, with_fields: bool = True) -> Reals:
    """Orthonormal rows that span the axes: none, one for U(1) symmetry, or three for SU(2).

    A small rotation L changes a field h by L·h, and a matrix J by L·J - J·L. Both are linear in the
    axis, so the axes that change nothing form the null space of one matrix.
    """
    fields, anisotropies = model.site_matrices()
    matrices = np.array([*anisotropies, *model.bond_matrices().values()])
    changes = [
        np.append(with_fields * fields @ turn.T, turn @ matrices - matrices @ turn)
        for turn in GENERATORS
    ]
    axes, sizes, _ = np.linalg.svd(np.array(changes), full_matrices=False)
    result: Reals = axes.T[sizes <= _TOLERANCE * model.scale]
    return result


def conserves_sz(model: Model) -> bool:
    """Whether the Z axis is among the conserved ones."""
    axes = conserved_axes(model)
    return len(axes) == 3 or (len(axes) == 1 and bool(np.abs(axes[0, :2]).max() < _TOLERANCE))


def aligned(model: Model) -> Model:
    """The same model in a frame whose Z is the conserved axis, if it has one.

    An axis along z stays as it is. Any other points along the field or, without one, has its first
    component positive. What rounding leaves of the terms that the symmetry forbids is removed.
    """
    axes = conserved_axes(model)
    if not len(axes):
        return model
    fields, anisotropies = model.site_matrices()
    turn = np.eye(3)
    if not conserves_sz(model):
        hints = (-fields.sum(axis=0) @ axes[0] / model.scale, *axes[0])
        sign = next(np.sign(hint) for hint in hints if abs(hint) > 1e-9)
        from scipy.spatial.transform import Rotation

        turn = Rotation.align_vectors([[0, 0, 1]], [sign * axes[0]])[0].as_matrix()
    is_isotropic = len(conserved_axes(model, with_fields=False)) == 3
    # The field has no say in how the other terms are rounded, so that its sweep shares their keys.
    others = np.array([*anisotropies, *model.bond_matrices().values()])
    field_digits, digits = (
        12 - int(np.floor(np.log10(np.abs(part).max() or 1))) for part in (fields, others)
    )

    def symmetric(matrix: Reals) -> list[tuple[str, float]]:
        """The terms of a turned matrix, of which only XX + YY, XY - YX and ZZ can be left."""
        turned = turn @ matrix @ turn.T
        planar, twist = (turned[0, 0] + turned[1, 1]) / 2, (turned[0, 1] - turned[1, 0]) / 2
        kept = np.array([[planar, twist, 0], [-twist, planar, 0], [0, 0, turned[2, 2]]])
        return terms_of(np.round(turned[2, 2] * np.eye(3) if is_isotropic else kept, digits))

    site_terms = [
        (letters, site, value)
        for site, (field, anisotropy) in enumerate(zip(fields, anisotropies, strict=True))
        for letters, value in (
            *terms_of(np.round(turn @ field * (0, 0, 1), field_digits)),
            *symmetric(anisotropy),
        )
    ]
    bond_terms = [
        (letters, bond, value)
        for bond, matrix in model.bond_matrices().items()
        for letters, value in symmetric(matrix)
    ]
    return replace(
        model,
        site_terms=tuple(site_terms),
        bond_terms=tuple(bond_terms),
        probes=nested(np.array(model.probes) @ turn.T),
        axes=nested(turn @ np.array(model.axes)),
    )
