"""Tables in which some keys hold several values, laid out as one table for each combination."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from flows.campaign.complaints import blaming, validated
from nlce.errors import InputError
from nlce.parsing import Table, sweep_values, with_known_keys

_T = TypeVar("_T", bound=Table)


@dataclass(frozen=True)
class SweptTable(Generic[_T]):
    """A table as it was typed, and the values of each key that it sweeps."""

    name: str
    settings: type[_T]
    typed: Any
    sweeps: dict[str, list[Any]]

    def combinations(self) -> tuple[list[tuple[dict[str, Any], _T]], dict[str, Any]]:
        """Each combination's swept values and checked settings, and the table as it is stored."""
        found = []
        for values in itertools.product(*self.sweeps.values()):
            chosen = dict(zip(self.sweeps, values, strict=True))
            table = self.typed | chosen if chosen else self.typed
            settings = validated(self.settings, self.name, table)
            found.append(({key: getattr(settings, key) for key in chosen}, settings))
        lists = {key: list(dict.fromkeys(swept[key] for swept, _ in found)) for key in self.sweeps}
        for key, typed_values in self.sweeps.items():
            if len(lists[key]) < len(typed_values):
                raise InputError(f"{self.name}.{key}: the sweep holds a value twice")
        # Sweeps come first and in their order, which sets the order of points.
        return found, lists | found[0][1].model_dump(mode="json", exclude_none=True) | lists


def swept_table(
    name: str, settings: type[_T], table: Any, sweepable: Collection[str]
) -> SweptTable[_T]:
    """Find the sweeps of a table. They are not yet multiplied out, since they may be too many."""
    if not isinstance(table, Mapping):
        return SweptTable(name, settings, table, {})
    with blaming(name):
        table = with_known_keys(table, settings.model_fields)
    sweeps = {}
    for key, value in table.items():
        if key in sweepable and isinstance(value, list | tuple | range | Mapping | np.ndarray):
            with blaming(f"{name}.{key}"):
                sweeps[key] = sweep_values(value)
    return SweptTable(name, settings, table, sweeps)
