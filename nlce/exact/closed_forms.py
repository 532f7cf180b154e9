"""Exact results for chains that are free fermions, drawn beside the expansion."""

from collections import defaultdict
from functools import cache

import numpy as np

from nlce.arrays import Reals
from nlce.models.model import Model


def exact_dispersion(model: Model, k_over_pi: Reals) -> Reals | None:
    """ω(k) of a chain in a field with XX, YY, XY and YX on nearest neighbours; otherwise None."""
    terms: dict[str, float] = defaultdict(float)
    for letter, _, coefficient in model.site_terms:
        terms[letter] += coefficient
    for letters, bond, coefficient in model.bond_terms:
        terms[letters if bond.offset == (1,) else "far"] += coefficient
    if model.lattice.name != "chain" or terms.keys() - {"Z", "XX", "YY", "XY", "YX"}:
        return None
    cos, sin = np.cos(np.pi * k_over_pi), np.sin(np.pi * k_over_pi)
    pairing = np.hypot(terms["XX"] - terms["YY"], terms["XY"] + terms["YX"])
    diagonal = (terms["XX"] + terms["YY"]) * cos - terms["Z"]
    result: Reals = 2 * np.hypot(diagonal, pairing * sin) + 2 * (terms["XY"] - terms["YX"]) * sin
    return result


@cache
def _quadrature() -> tuple[Reals, Reals]:
    return np.polynomial.legendre.leggauss(200)


def exact_energy(model: Model) -> float | None:
    """The ground energy per site of the same chains."""
    nodes, weights = _quadrature()
    omega = exact_dispersion(model, np.concatenate([nodes + 1, -nodes - 1])[:, None] / 2)
    return None if omega is None else -float(np.tile(weights, 2) @ np.abs(omega[:, 0])) / 8
