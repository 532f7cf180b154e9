"""What all tables of a campaign file share: forgiving spelling, strict meaning, and sweeps."""

import datetime
import difflib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

# The most values that a sweep may have.
MAX_POINTS = 10_000


def refusal(key: str, message: str) -> PydanticCustomError:
    """A validation error about one key of the table that is being checked."""
    return PydanticCustomError("key", "{message}", {"message": message, "key": key})


def as_typed(value: Any, limit: int = 60) -> str:
    """A value as it stands in a campaign file, cut to `limit` characters."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if limit <= 0:
        return "…"
    if isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, Mapping):
        pairs = (f"{key} = {as_typed(part, limit - 2)}" for key, part in value.items())
        text = "{ " + ", ".join(pairs) + " }" if value else "{}"
    elif isinstance(value, list | tuple):
        text = "[" + ", ".join(as_typed(part, limit - 1) for part in value[:limit]) + "]"
    elif isinstance(value, datetime.date | datetime.time):
        text = value.isoformat()
    else:
        text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def suggestion(typed: str, valid: Iterable[str]) -> str:
    """The nearest valid name, or all of them if none is near."""
    names = {name.lower(): name for name in valid}
    if near := difflib.get_close_matches(typed.lower(), names, n=1, cutoff=0.5):
        return f"did you mean {names[near[0]]}?"
    return "the choices are " + ", ".join(names.values())


def with_known_keys(table: Mapping[str, Any], valid: Iterable[str]) -> dict[str, Any]:
    """The table with its keys in their proper case.

    A key that is not among the `valid` ones, or that is given twice, is refused.
    """
    names = {name.lower(): name for name in valid}
    result = {}
    for typed, value in table.items():
        key = names.get(str(typed).lower())
        if key is None:
            raise refusal(typed, f"unknown key; {suggestion(str(typed), names.values())}")
        if key in result:
            raise refusal(typed, f"{key} is given twice")
        result[key] = value
    return result


def number(value: Any) -> float:
    """A finite number, also one typed in quotes."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+−]?\d*,\d+\s*", value):
        raise ValueError(f"{value!r} has a decimal comma; write a point")
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        result = None
    if result is None or isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {as_typed(value)}")
    if not math.isfinite(result):
        raise ValueError(f"expected a finite number, not {as_typed(value)}")
    return result + 0.0  # -0.0 would hash apart from 0.0


def fraction(value: Any) -> float:
    """A number that may be typed as a fraction, such as "1/3"."""
    numerator, slash, denominator = value.partition("/") if isinstance(value, str) else ("",) * 3
    if slash and not number(denominator):
        raise ValueError(f"{value!r} divides by zero")
    return number(numerator) / number(denominator) if slash else number(value)


def integer(value: Any) -> int:
    """A whole number, also one typed as 12.0, 1e6 or "12"."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not (result := number(value)).is_integer():
        raise ValueError(f"expected a whole number, not {as_typed(value)}")
    return int(result)


def coupling(value: Any) -> float:
    """A number whose powers neither overflow nor vanish."""
    if (result := number(value)) and not 1e-12 <= abs(result) <= 1e12:
        raise ValueError("a coupling must be 0, or between 1e-12 and 1e12 in magnitude")
    return result


def sweep_values(value: Any) -> list[Any]:
    """The values of a scalar, a list or a range.

    A range is a table of `start`, `stop` and `num`, as for `numpy.linspace`. Its values are rounded
    to 12 digits, so that 0.30000000000000004 finds the records of a typed 0.3.
    """
    if isinstance(value, Mapping):
        bounds = with_known_keys(value, ("start", "stop", "num"))
        if len(bounds) < 3:
            raise ValueError("a range needs start, stop and num")
        if not 1 <= (count := integer(bounds["num"])) <= MAX_POINTS:
            raise ValueError(f"num must be between 1 and {MAX_POINTS:,}, not {count}")
        points = np.linspace(coupling(bounds["start"]), coupling(bounds["stop"]), count)
        digits = 11 - math.floor(math.log10(np.abs(points).max() or 1))
        return [round(float(point), digits) for point in points]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    values = value if isinstance(value, list | tuple | range) else [value]
    if not 1 <= len(values) <= MAX_POINTS:
        raise ValueError(f"a list must hold 1 to {MAX_POINTS:,} values, not {len(values):,}")
    return list(values)


def _couplings(value: Any) -> tuple[float, ...]:
    """The distinct values of one coupling, from a number or a sweep."""
    values = tuple(map(coupling, sweep_values(value)))
    if len(set(values)) < len(values):
        raise ValueError("the sweep holds a value twice; a decimal comma does that")
    return values


def _rising(value: Any) -> tuple[float, ...]:
    values = tuple(map(coupling, sweep_values(value)))
    if len(values) < 2 or any(low >= high for low, high in itertools.pairwise(values)):
        raise ValueError("expected rising values, such as { start = 0, stop = 10, num = 201 }")
    return values


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(number)]
Integer = Annotated[int, BeforeValidator(integer)]
Coupling = Annotated[tuple[float, ...], BeforeValidator(_couplings)]
Rising = Annotated[tuple[float, ...], BeforeValidator(_rising)]
# A fractional position, or a momentum in reciprocal lattice units.
Fraction = Annotated[float, BeforeValidator(fraction), Field(ge=-1000, le=1000)]
Vector3 = tuple[Fraction, Fraction, Fraction]


def choices(annotation: Any) -> list[str]:
    """The words that a field's type allows."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in choices(part)]


class Table(BaseModel):
    """The base of every table in a campaign file, which is checked when read and never changes.

    Keys and fixed words may be typed in any case. An unknown key is an error.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, table: Any) -> Any:
        """Put keys and fixed words into their proper case, before the values are checked."""
        if not isinstance(table, Mapping):
            raise ValueError(f"expected a table of keys and values, not {as_typed(table)}")
        table = with_known_keys(table, cls.model_fields)
        for key, value in table.items():
            words = {word.lower(): word for word in choices(cls.model_fields[key].annotation)}
            if words and isinstance(value, str):
                if value.strip().lower() not in words:
                    hint = suggestion(value, words.values())
                    raise refusal(key, f"{value!r} is not a valid value; {hint}")
                table[key] = words[value.strip().lower()]
        return table


def form_of(value: Any) -> str:
    """Tell pydantic which form of a key was typed, so that it reports only that form's errors."""
    return "<table>" if isinstance(value, Mapping | Table) else "<plain>"
