"""Exact results for chains that are free fermions, drawn beside the expansion."""

from collections import defaultdict
from functools import cache

import numpy as np

from nlce.arrays import Reals
from nlce.models.model import Model
from nlce.models.polarised import Polarised


def exact_dispersion(model: Model, k_over_pi: Reals) -> Reals | None:
    """The exact ω[k, band] of a chain with Z, and with XX, YY, XY and YX on nearest neighbours.

    For any other model it is None. With each word standing for its coefficient in H, the
    Jordan-Wigner and Bogoliubov transformations give

        ω = 2·√(ε² + Δ²·sin² k) + 2·(XY - YX)·sin k,
        ε = (XX + YY)·cos k - Z,    Δ² = (XX - YY)² + (XY + YX)².

    `k_over_pi` is [k, 1], and there is one band.
    """
    terms: dict[str, float] = defaultdict(float)
    for letter, _, coefficient in model.site_terms:
        terms[letter] += coefficient
    for letters, bond, coefficient in model.bond_terms:
        terms[letters if bond.offset == (1,) else "far"] += coefficient
    is_polarised_chain = model.lattice.name == "chain" and isinstance(model.reference, Polarised)
    if not is_polarised_chain or terms.keys() - {"Z", "XX", "YY", "XY", "YX"}:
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
    """The ground energy per site of the chains of `exact_dispersion`, and otherwise None.

    It is e = -∫ |ω(k)| dk/4π over the zone, by Gauss-Legendre quadrature. The two halves of the
    zone are integrated apart, because at a critical point ω has a kink at k = 0 or π.
    """
    nodes, weights = _quadrature()
    omega = exact_dispersion(model, np.concatenate([nodes + 1, -nodes - 1])[:, None] / 2)
    return None if omega is None else -float(np.tile(weights, 2) @ np.abs(omega[:, 0])) / 8
