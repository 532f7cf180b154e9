"""What all kinds of campaign share."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from flows.campaign.campaign import Campaign, Point
from flows.campaign.slips import slips_of
from nlce.errors import InputError
from nlce.parsing import Table
from nlce.record import Record
from storage.store import Store
from tasks.problems.problem import Job, Problem
from tasks.problems.sources import Source

_T = TypeVar("_T", bound=Table)
ERRORS = ("truncation", "solver", "statistical")


class Ledger:
    """The store's verified records, each read once."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._present: dict[str, bool] = {}
        self._records: dict[str, Record] = {}

    def has(self, problem: Problem) -> bool:
        if problem.key not in self._present:
            found = self.store.id and self.store.records.find(problem.key)
            self._present[problem.key] = bool(found)
        return self._present[problem.key]

    def get(self, problem: Problem) -> Record | None:
        if problem.key not in self._records and self._present.get(problem.key, bool(self.store.id)):
            record = self.store.records.get(problem.key, without=("curvature", "history"))
            self._present[problem.key] = record is not None
            if record is not None:
                self._records[problem.key] = record
        return self._records.get(problem.key)

    def refresh(self, problem: Problem) -> None:
        self._present.pop(problem.key, None)


@dataclass
class Row:
    """One point of a result: variables as (dimensions, values), and warnings by code.

    A warning says that a number may be wrong. A note says what right numbers leave out.
    """

    variables: dict[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, *dimensions: str, **values: Any) -> None:
        self.variables |= {name: (dimensions, value) for name, value in values.items()}


class Study(ABC, Generic[_T]):
    """`epoch` counts the fresh measurements of a campaign with `remeasure`."""

    def __init__(self, campaign: Campaign, epoch: int = 0) -> None:
        self.campaign, self.epoch = campaign, epoch
        self.points: list[Point[_T]] = campaign.points
        self.lattice = campaign.model.geometry

    @abstractmethod
    def check(self) -> None:
        """Refuse what cannot be run. It must be quick even for absurd input."""

    @abstractmethod
    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """A point's jobs, done or not, parents first. More may follow once these are done."""

    @abstractmethod
    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        """What a point would measure on a device, by name."""

    @abstractmethod
    def row(self, index: int, ledger: Ledger) -> Row: ...

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Add what belongs to no single point."""
        return result

    @property
    @abstractmethod
    def size_key(self) -> str:
        """The key to lower when a job is too large."""

    def label(self, index: int, name: str) -> str:
        return f"{name} {self.points[index].label}".strip()

    def all_jobs(self, ledger: Ledger) -> list[Job]:
        return distinct(
            job for index in range(len(self.points)) for job in self.jobs(index, ledger)
        )

    def reduce(self, ledger: Ledger) -> xr.Dataset:
        rows = [self.row(index, ledger) for index in range(len(self.points))]
        for row, slips in zip(rows, slips_of(self.campaign), strict=True):
            row.warnings, row.notes = slips.warnings | row.warnings, slips.notes + row.notes
        variables: dict[str, Any] = {}
        for name, (dimensions, _) in {
            k: v for row in rows for k, v in row.variables.items()
        }.items():
            values = [
                np.asarray(row.variables[name][1]) if name in row.variables else None
                for row in rows
            ]
            variables[name] = (("point", *dimensions), _stacked(values))
        for dimension in {d for dimensions, _ in variables.values() for d in dimensions}:
            _even_out(variables, dimension)
        coordinates = {
            name: ("point", [point.couplings[name] for point in self.points])
            for name in self.points[0].couplings
        } | {
            key: ("point", _column([point.swept[key] for point in self.points]))
            for key in self.points[0].swept
        }
        variables["warnings"] = ("point", _column([json.dumps(row.warnings) for row in rows]))
        attributes = {
            "name": self.campaign.name,
            "kind": self.campaign.kind,
            "campaign": json.dumps(self.campaign.tables),
            "notes": json.dumps(distinct_notes(self.points, [row.notes for row in rows])),
        }
        for name in coordinates.keys() & {
            *variables,
            *(d for dimensions, _ in variables.values() for d in dimensions),
        }:
            coordinates[f"{name}_setting"] = coordinates.pop(name)
        return self.finish(xr.Dataset(variables, coordinates, attributes))


def distinct_notes(points: list[Point[_T]], notes: list[list[str]]) -> list[str]:
    """Each note once. One that holds for only some points starts with their labels."""
    labels: dict[str, list[str]] = {}
    for point, of_point in zip(points, notes, strict=True):
        for note in dict.fromkeys(of_point):
            labels.setdefault(note, []).append(point.label)
    return [
        note if len(where) == len(points) else f"{'; '.join(where)}: {note}"
        for note, where in labels.items()
    ]


def distinct(jobs: Iterable[Job]) -> list[Job]:
    """The first job for each key."""
    found: dict[str, Job] = {}
    for job in jobs:
        found.setdefault(job.key, job)
    return list(found.values())


def refuse_unless(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def _column(values: list[Any]) -> Any:
    numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values) if numeric else np.array([str(value) for value in values], dtype=object)


def _stacked(values: list[Any]) -> Any:
    """One array for all points, with NaN where a point has less or nothing."""
    present = [value for value in values if value is not None]
    shape = np.max([value.shape for value in present], axis=0).astype(int)
    result = np.full((len(values), *shape), np.nan)
    for number, value in enumerate(values):
        if value is not None:
            result[number : number + 1][(..., *map(slice, value.shape))] = value  # type: ignore[index]
    return result


def _even_out(variables: dict[str, Any], dimension: str) -> None:
    users = {name: variable for name, variable in variables.items() if dimension in variable[0]}
    length = max(values.shape[names.index(dimension)] for names, values in users.values())
    for name, (names, values) in users.items():
        pads = [
            (0, length - size if axis == dimension else 0)
            for axis, size in zip(names, values.shape, strict=True)
        ]
        variables[name] = names, np.pad(values, pads, constant_values=np.nan)
