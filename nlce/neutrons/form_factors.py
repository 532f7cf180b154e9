"""Magnetic form factors, in the spherical approximation ⟨j0⟩ of the International Tables.

f(Q) = A·exp(-a·s²) + B·exp(-b·s²) + … + constant,   s = |Q|/4π, with Q in 1/Å.
"""

import re
from typing import Any

import numpy as np

from nlce.arrays import Reals
from nlce.extras import crystal_library
from nlce.parsing import as_typed, number

Coefficients = tuple[float, ...]


def tabulated(ion: str) -> Coefficients:
    """The coefficients of an ion such as "Cu2+", from the library periodictable."""
    match = re.fullmatch(r"([A-Za-z]{1,2})\s*(?:(\d)\+?|\+(\d?))?", ion.strip())
    elements = crystal_library("periodictable").elements
    try:
        element = elements.symbol(match[1].capitalize()) if match else None
    except ValueError:
        element = None
    if not (match and element):
        raise ValueError(f'{ion!r} is no ion; write it as in "Cu2+"')
    known = {
        charge: factors.j0
        for charge, factors in getattr(element, "magnetic_ff", {}).items()
        if hasattr(factors, "j0")
    }
    charge = int(match[2] or match[3] or 1) if match[0] != match[1] else None
    if charge not in known:
        listed = ", ".join(f"{element.symbol}{each}+" for each in sorted(known))
        raise ValueError(
            f"the tables have no form factor for {ion}{f', only for {listed}' * bool(known)}. "
            "Give neutron.form_factor = [A, a, B, b, C, c, D] in place of the ion"
        )
    return tuple(map(float, known[charge]))


def typed(value: Any) -> Coefficients:
    """Coefficients as a file gives them: pairs of a weight and a width, and then the constant."""
    if not isinstance(value, list | tuple) or len(value) not in (3, 5, 7, 9, 11):
        raise ValueError(f"expected coefficients [A, a, B, b, C, c, D], not {as_typed(value)}")
    numbers = tuple(map(number, value))
    if abs(sum(numbers[::2]) - 1) > 0.05:
        raise ValueError(
            f"these coefficients give f(0) = {sum(numbers[::2]):.3g}, and it must be 1; their "
            "order is A, a, B, b, C, c, D"
        )
    if min(numbers[1::2]) < -1:
        raise ValueError("the widths a, b and c must be positive, or f would grow without end")
    return numbers


def form_factor(coefficients: Coefficients, lengths: Reals) -> Reals:
    """f at these |Q|."""
    squares, (*pairs, constant) = (lengths / (4 * np.pi)) ** 2, coefficients
    result: Reals = np.exp(-np.multiply.outer(squares, pairs[1::2])) @ pairs[::2] + constant
    return result
