"""A strength in a campaign file: a number, or a named coupling with a sign or a factor."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from nlce.arrays import Reals
from nlce.parsing import as_typed, coupling

_NAME = r"[A-Za-z][A-Za-z0-9_]{0,31}"
# A strength such as "-0.5*J2". The three groups are its sign, its factor and the coupling's name.
_SCALED = re.compile(rf"([-+]?)\s*(?:([0-9.]+(?:[eE][-+]?\d+)?)\s*\*\s*)?({_NAME})")


def _strength(value: Any) -> float | str:
    """A strength, checked: a number, or the text that names and scales a coupling."""
    if isinstance(value, str) and (match := _SCALED.fullmatch(value.strip())):
        coupling(match[2] or 1)
        return value.strip()
    try:
        return coupling(value)
    except ValueError as error:
        if not str(error).startswith("expected a number"):
            raise
        raise ValueError(
            f'expected a number, or one coupling as in "J", "-J" or "0.5*J", not {as_typed(value)}'
        ) from None


def _vector(value: Any) -> tuple[float | str, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(
            f"expected three components [x, y, z], not {as_typed(value)}; to sweep one, name it "
            "and give its values in model.couplings"
        )
    return tuple(map(_strength, value))


def _tensor(value: Any) -> Any:
    """One strength, three for the diagonal, or three rows of three."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple | Mapping):
        return _strength(value)
    if not isinstance(value, Mapping) and len(value) == 3:
        rows = [isinstance(row, list | tuple) and len(row) == 3 for row in value]
        return tuple(map(_vector if all(rows) else _strength, value))
    raise ValueError(
        f"expected one value, three for xx, yy and zz, or 3 rows of 3, not {as_typed(value)}; to "
        "sweep one, name it and give its values in model.couplings"
    )


Strength = Annotated[float | str, BeforeValidator(_strength)]
StrengthVector = Annotated[tuple[float | str, ...], BeforeValidator(_vector)]
StrengthTensor = Annotated[
    float | str | tuple[float | str, ...] | tuple[tuple[float | str, ...], ...],
    BeforeValidator(_tensor),
]


def coupling_in(strength: float | str) -> str | None:
    """The name of the coupling in a strength, or None if that is a plain number."""
    match = isinstance(strength, str) and _SCALED.fullmatch(strength)
    return match[3] if match else None


def value_of(strength: float | str, couplings: Mapping[str, float]) -> float:
    """A strength at these values of the named couplings."""
    if isinstance(strength, str) and (match := _SCALED.fullmatch(strength)):
        sign, factor, name = match.groups()
        return float(sign + (factor or "1")) * couplings[name]
    return float(strength)


def components(strengths: Any) -> dict[str, float | str]:
    """The entries of a strength, vector or matrix by their axes: "", or "x" and so on, or "xy"."""
    if strengths is None:
        return {}
    if not isinstance(strengths, tuple):
        return {"": strengths}
    return {
        axis + rest: entry
        for axis, part in zip("xyz", strengths, strict=True)
        for rest, entry in components(part).items()
    }


def vector_of(strengths: Any, couplings: Mapping[str, float]) -> Reals:
    """The values of all entries, as one flat array."""
    return np.array([value_of(entry, couplings) for entry in components(strengths).values()])


def matrix_of(strengths: Any, couplings: Mapping[str, float]) -> Reals:
    """The 3×3 matrix that one value, a diagonal or a whole matrix stands for."""
    values = vector_of(strengths, couplings)
    return values.reshape(3, 3) if values.size == 9 else values * np.eye(3)
