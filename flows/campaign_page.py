"""The reference page of the campaign file, made from the settings models."""

import json

from flows.campaign.file import MAX_BYTES
from flows.campaign.parser import all_tables, sweepable_keys
from flows.campaign.settings import MAX_K_POINTS, MAX_SITES
from flows.studies.kinds import method_tables
from nlce.fitting.settings import MeasuredModes
from nlce.models.cells import BondSettings, CellSettings
from nlce.models.crystals import CrystalSettings
from nlce.models.exchange import AnisotropySettings, ExchangeSettings
from nlce.models.terms import TermSettings
from nlce.parsing import MAX_POINTS, Table, choices
from quantum.settings import MAX_LAYERS

_METHODS = method_tables()
_NAMES = [f"`[{method.name}]`" for method in _METHODS]
_SWEEPABLE = [f"`{key}`" for key in sweepable_keys(_METHODS)]
_INTRODUCTION = f"""\
# The campaign file

`make docs` writes this page from the settings models.

A campaign is a TOML file with `[model]` and one of {", ".join(_NAMES[:-1])} and
{_NAMES[-1]}. Its `name` defaults to the file's. `--set table.key=value` overrides any key.

Couplings, all `[solver]` keys, and {", ".join(_SWEEPABLE)} can be
swept: give a list, or `{{ start = 0.1, stop = 0.3, num = 21 }}`. A range is rounded to 12 digits.
Several sweeps make their product, and each combination is a point.

Keys and fixed words may be typed in any case, and numbers in quotes. The file may be UTF-8 or
UTF-16, with any line ends, and comments may be in any code page. An unknown key, a decimal comma,
NaN and infinity are refused, with the line.

| Limit | |
|---|---|
| File | {MAX_BYTES // 2**20} MB |
| Points | {MAX_POINTS:,} |
| Momenta | {MAX_K_POINTS:,} |
| Sites of an open Ising chain without `hl` | {MAX_SITES} |
| Qubits of other clusters | 30, or 24 on a ring, torus or device; memory permitting |
| Layers | {MAX_LAYERS:,} |
"""
_NESTED: dict[str, type[Table]] = {
    "`[model.lattice]`, a unit cell": CellSettings,
    "A bond of that cell": BondSettings,
    "`[model.lattice]`, a crystal": CrystalSettings,
    "`[[model.terms]]`, one term": TermSettings,
    "`[[model.exchange]]`, one bond": ExchangeSettings,
    "`[model.anisotropy]`": AnisotropySettings,
    "`[fit.data]`, the modes as columns": MeasuredModes,
}


def _section(title: str, table: type[Table]) -> str:
    """One table's keys as a Markdown table, with their defaults, choices and docstrings."""
    lines = [f"## {title}", "", "| Key | Default | Values | Meaning |", "|---|---|---|---|"]
    for key, field in table.model_fields.items():
        value = None if field.is_required() else field.get_default(call_default_factory=True)
        default = "" if value in (None, (), {}) else f"`{json.dumps(value)}`"
        words = ", ".join(f"`{word}`" for word in choices(field.annotation))
        meaning = " ".join((field.description or "").split()).replace("|", "\\|")
        lines.append(
            f"| `{key}` | {'required' if field.is_required() else default} | {words} | {meaning} |"
        )
    return "\n".join(lines) + "\n"


def reference_page() -> str:
    """The whole of docs/campaign-file.md."""
    tables = {f"`[{name}]`": table for name, table in all_tables(_METHODS).items()} | _NESTED
    return "\n".join([_INTRODUCTION, *(_section(*entry) for entry in tables.items())])


if __name__ == "__main__":
    print(reference_page(), end="")
