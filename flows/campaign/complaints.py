"""Validation errors as one line that names the key, in the words of a campaign file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from nlce.errors import InputError
from nlce.parsing import Table, as_typed

_T = TypeVar("_T", bound=Table)
# Pydantic words these errors in Python's terms, such as tuple and dictionary.
_EXPECTED = {
    "tuple_type": "expected a list in square brackets",
    "dict_type": "expected a table of keys and values",
    "string_type": "expected text in quotes",
    "path_type": "expected the name of a file, in quotes",
    "bool_type": "expected true or false",
    "bool_parsing": "expected true or false",
    "too_short": "the list needs a length of {min_length} at least",
    "too_long": "the list may have a length of {max_length} at most",
    "string_too_long": "the text may have {max_length} characters at most",
    "string_pattern_mismatch": 'expected a dotted name such as "dask_jobqueue.SLURMCluster"',
}


@contextmanager
def blaming(table: str) -> Iterator[None]:
    """Turn a validation error into one line that starts with the key."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        parts = [table, *first["loc"], first.get("ctx", {}).get("key", "")]
        key = ".".join(p for p in parts if isinstance(p, str) and p and not p.startswith("<"))
        # What stands in [compute] may be a credential, so it is never repeated.
        raise InputError(f"{key}: {_complaint(first, quote=table != 'compute')}") from None
    except ValueError as error:
        key = ".".join(filter(None, [table, (getattr(error, "context", None) or {}).get("key")]))
        raise InputError(f"{key}: {error}") from None


def _complaint(error: ErrorDetails, *, quote: bool) -> str:
    """What is wrong with a value, in the words of a campaign file."""
    kind, path, given = error["type"], error["loc"], error["input"]
    message = error["msg"].removeprefix("Value error, ")
    if kind == "missing" and isinstance(path[-1], int):
        message, path = f"the list {as_typed(given)} is too short", path[:-1]
    elif kind == "missing":
        message = "this key is required"
    elif kind in ("key", "value_error"):
        message = message.replace(f"not {given!r}", f"not {as_typed(given)}")
    else:
        if kind in _EXPECTED:
            message = _EXPECTED[kind].format(**error.get("ctx", {}))
        message = message.replace("Input should", "it should")
        message = message[0].lower() + message[1:] + f", not {as_typed(given)}" * quote
    # A list of terms or bonds has one key for all its entries, so the entry is named too.
    entry = next((part for part in path if isinstance(part, int)), None)
    return message if entry is None else f"{message} (entry {entry + 1} of the list)"


def validated(settings: type[_T], name: str, table: Any) -> _T:
    """The settings that one table of the file holds, or an InputError that names the bad key."""
    with blaming(name):
        return settings.model_validate(table)
