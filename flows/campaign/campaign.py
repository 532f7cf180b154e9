"""A checked campaign, with its sweeps laid out as points."""

import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from flows.campaign.settings import ComputeSettings, OutputSettings
from flows.studies.cluster.settings import ClusterSettings
from flows.studies.expansion.settings import ExpansionSettings
from flows.studies.tangent.settings import TangentSettings
from flows.studies.wannier.settings import WannierSettings
from nlce.errors import InputError
from nlce.models.model import Model
from nlce.models.settings import ModelSettings
from nlce.parsing import MAX_POINTS, Table, as_typed, sweep_values, with_known_keys
from quantum.settings import DeviceSettings, SolverSettings

_T = TypeVar("_T", bound=Table)
KINDS: dict[str, type[Table]] = {
    "expansion": ExpansionSettings,
    "cluster": ClusterSettings,
    "wannier": WannierSettings,
    "tangent": TangentSettings,
}
TABLES: dict[str, type[Table]] = {
    "model": ModelSettings,
    **KINDS,
    "solver": SolverSettings,
    "device": DeviceSettings,
    "output": OutputSettings,
    "compute": ComputeSettings,
}
SWEPT_OPTIONS = ("transformation", "layers", "support", "insert", "start")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# A result holds couplings beside its own columns. Each of those is one of these words, or starts
# with one and an underscore.
_RESULT_WORDS = re.compile(
    "(axis|band|critical|energy|error|evaluations|excitations|fourier|from|gap|ground|hop|hopping"
    "|k|level|magnetisation|matrix|max|mean|momentum|noise|omega|order|parity|phase|phases|point"
    "|pole|residual|restart|shots|site|spectral|spectrum|spin|state|to|two|warnings|weight)(_.*)?"
)

# Pydantic words these errors in Python's terms, such as tuple and dictionary.
_EXPECTED = {
    "tuple_type": "expected a list in square brackets",
    "dict_type": "expected a table of keys and values",
    "string_type": "expected text in quotes",
    "bool_type": "expected true or false",
    "bool_parsing": "expected true or false",
    "too_short": "the list needs a length of {min_length} at least",
    "too_long": "the list may have a length of {max_length} at most",
    "string_too_long": "the text may have {max_length} characters at most",
    "string_pattern_mismatch": 'expected a dotted name such as "dask_jobqueue.SLURMCluster"',
}


@dataclass(frozen=True)
class Point(Generic[_T]):
    """One combination of all sweeps. `swept` holds the settings that differ between points."""

    couplings: dict[str, float]
    model: Model
    options: _T
    solver: SolverSettings
    swept: dict[str, Any]
    label: str


@dataclass(frozen=True)
class Campaign:
    """`tables` is the campaign with every default filled in, and without [compute]."""

    name: str
    kind: str
    model: ModelSettings
    options: list[tuple[dict[str, Any], Any]]
    solvers: list[tuple[dict[str, Any], SolverSettings]]
    device: DeviceSettings | None
    output: OutputSettings
    compute: ComputeSettings
    tables: dict[str, Any]

    @property
    def slug(self) -> str:
        """The name as it is safe in any path."""
        plain = unicodedata.normalize("NFC", self.name)
        safe = re.sub(r"[^\w.+-]+", "-", plain).strip(".-")[:60]
        # File systems count bytes, and the store adds to the name.
        slug = safe.encode()[:120].decode(errors="ignore") or "campaign"
        try:
            os.fsencode(slug)
        except UnicodeEncodeError:  # a locale without these letters gets the bytes of UTF-8
            return os.fsdecode(slug.encode())
        return slug

    @property
    def default_store(self) -> str:
        return f"results/{self.slug}.zarr"

    @cached_property
    def points(self) -> list[Point[Any]]:
        sweeps = self.model.sweeps()
        shown = [name for name, values in sweeps.items() if len(values) > 1] or [
            name for name, values in sweeps.items() if values[0] and (name, values[0]) != ("h", 1)
        ][:3]
        points = []
        for couplings in self.model.points():
            model = self.model.build(couplings)
            for (one, options), (two, solver) in itertools.product(self.options, self.solvers):
                named = {name: f"{couplings[name]:.12g}" for name in shown} | one | two
                label = " ".join(f"{name}={value}" for name, value in named.items())
                points.append(Point(couplings, model, options, solver, one | two, label))
        return points


def parse(tables: Mapping[str, Any], default_name: str = "campaign") -> Campaign:
    with _blaming(""):
        tables = with_known_keys(tables, ["name", *TABLES])
    name = tables.get("name", default_name)
    if not isinstance(name, str) or not name.strip() or len(name) > 200 or _CONTROL.search(name):
        raise InputError("name: expected one line of text, of at most 200 characters")
    kinds = [kind for kind in KINDS if kind in tables]
    if "model" not in tables:
        raise InputError("model: the [model] table is required")
    if len(kinds) != 1:
        choices = ", ".join(f"[{kind}]" for kind in kinds or KINDS)
        raise InputError(f"{(kinds or ['expansion'])[-1]}: give exactly one of {choices}")
    kind, model = kinds[0], _table(ModelSettings, "model", tables["model"])
    option_sweeps = _sweeps(KINDS[kind], kind, tables[kind], SWEPT_OPTIONS)
    solver_sweeps = _sweeps(
        SolverSettings, "solver", tables.get("solver", {}), SolverSettings.model_fields
    )
    lengths = map(
        len, (*model.sweeps().values(), *option_sweeps[1].values(), *solver_sweeps[1].values())
    )
    if (count := math.prod(lengths)) > MAX_POINTS:
        raise InputError(
            f"model: the sweeps make {count:,} points, and the limit is {MAX_POINTS:,}"
        )
    options, option_table = _expanded(KINDS[kind], kind, *option_sweeps)
    solvers, solver_table = _expanded(SolverSettings, "solver", *solver_sweeps)
    device = _table(DeviceSettings, "device", tables["device"]) if "device" in tables else None
    output = _table(OutputSettings, "output", tables.get("output", {}))
    compute = _table(ComputeSettings, "compute", tables.get("compute", {}))
    filled = {"name": name, kind: option_table, "solver": solver_table}
    for key, table in (("model", model), ("device", device), ("output", output)):
        if table is not None:
            filled[key] = table.model_dump(mode="json", exclude_none=True)
    campaign = Campaign(name, kind, model, options, solvers, device, output, compute, filled)
    _check_together(campaign)
    return campaign


@contextmanager
def _blaming(table: str) -> Iterator[None]:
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


def _table(kind: type[_T], name: str, table: Any) -> _T:
    with _blaming(name):
        return kind.model_validate(table)


def _sweeps(
    kind: type[Table], name: str, table: Any, keys: Any
) -> tuple[Any, dict[str, list[Any]]]:
    if not isinstance(table, Mapping):
        return table, {}
    with _blaming(name):
        table = with_known_keys(table, kind.model_fields)
    sweeps = {}
    for key, value in table.items():
        if key in keys and isinstance(value, list | tuple | range | Mapping | np.ndarray):
            with _blaming(f"{name}.{key}"):
                sweeps[key] = sweep_values(value)
    return table, sweeps


def _expanded(
    kind: type[_T], name: str, table: Any, sweeps: dict[str, list[Any]]
) -> tuple[list[tuple[dict[str, Any], _T]], dict[str, Any]]:
    """Each combination with its swept values, and the table as it is stored."""
    found = []
    for row in itertools.product(*sweeps.values()):
        settings = _table(
            kind, name, table | dict(zip(sweeps, row, strict=True)) if sweeps else table
        )
        found.append(({key: getattr(settings, key) for key in sweeps}, settings))
    lists = {key: list(dict.fromkeys(swept[key] for swept, _ in found)) for key in sweeps}
    for key in (key for key in sweeps if len(lists[key]) < len(sweeps[key])):
        raise InputError(f"{name}.{key}: the sweep holds a value twice")
    # Sweeps come first and in their order, which sets the order of points.
    return found, lists | found[0][1].model_dump(mode="json", exclude_none=True) | lists


def _check_together(campaign: Campaign) -> None:
    lattice, options = campaign.model.geometry, campaign.options[0][1]
    for name in campaign.model.couplings:
        if _RESULT_WORDS.fullmatch(name) or name in (*SolverSettings.model_fields, *SWEPT_OPTIONS):
            raise InputError(
                f"model.couplings.{name}: results use this name for something else; "
                f"call the coupling {name.capitalize()}, for example"
            )
    for momentum in campaign.output.k_over_pi or ():
        if len(momentum) != lattice.dimension:
            raise InputError(
                f"output.k_over_pi: each k needs {lattice.dimension} numbers on this lattice, "
                f"not {list(momentum)}"
            )
    if hasattr(options, "cells") and len(options.cells) != lattice.dimension:
        raise InputError(f"{campaign.kind}.cells: this lattice needs {lattice.dimension} numbers")
    for key in campaign.options[0][0].keys() & campaign.solvers[0][0].keys():
        raise InputError(f"solver.{key}: it is swept in [{campaign.kind}] already")
    if campaign.device and all(solver.method == "ed" for _, solver in campaign.solvers):
        raise InputError('solver.method: "ed" has no circuits to run; remove the [device] table')
    trains_there = campaign.device and campaign.device.train == "device"
    if trains_there and any(solver.two_unitaries for _, solver in campaign.solvers):
        raise InputError('solver.cost: train = "device" takes "trace", "variance" or "energy"')
