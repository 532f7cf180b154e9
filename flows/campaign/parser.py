"""From the tables of a campaign file to a checked campaign."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from flows.campaign.campaign import Campaign
from flows.campaign.complaints import blaming, validated
from flows.campaign.conflicts import refuse_conflicts
from flows.campaign.method_table import MethodTable
from flows.campaign.settings import ComputeSettings, OutputSettings, SpectrumSettings
from flows.campaign.sweeps import swept_table
from nlce.errors import InputError
from nlce.fitting.settings import FitSettings
from nlce.models.settings import ModelSettings
from nlce.models.units.settings import ReferenceSettings
from nlce.neutrons.settings import NeutronSettings
from nlce.parsing import MAX_POINTS, Table, with_known_keys
from quantum.settings import DeviceSettings, SolverSettings

_T = TypeVar("_T", bound=Table)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def all_tables(methods: Sequence[MethodTable]) -> dict[str, type[Table]]:
    """The settings of every table that a campaign file may hold, by the table's name."""
    return {
        "model": ModelSettings,
        "reference": ReferenceSettings,
        **{method.name: method.settings for method in methods},
        "spectrum": SpectrumSettings,
        "neutron": NeutronSettings,
        "fit": FitSettings,
        "solver": SolverSettings,
        "device": DeviceSettings,
        "output": OutputSettings,
        "compute": ComputeSettings,
    }


def sweepable_keys(methods: Sequence[MethodTable]) -> list[str]:
    """The keys that can be swept in any of these tables, each once."""
    return list(dict.fromkeys(key for method in methods for key in method.sweepable))


def parse_tables(
    tables: Mapping[str, Any], methods: Sequence[MethodTable], default_name: str = "campaign"
) -> Campaign:
    """The campaign that the tables describe. Exactly one of `methods` must be among them."""
    with blaming(""):
        tables = with_known_keys(tables, ["name", *all_tables(methods)])
    name = tables.get("name", default_name)
    if not isinstance(name, str) or not name.strip() or len(name) > 200 or _CONTROL.search(name):
        raise InputError("name: expected one line of text, of at most 200 characters")
    if "model" not in tables:
        raise InputError("model: the [model] table is required")
    method = _chosen_method(tables, methods)
    model = validated(ModelSettings, "model", tables["model"])
    reference = validated(ReferenceSettings, "reference", tables.get("reference", {}))
    swept_options = swept_table(method.name, method.settings, tables[method.name], method.sweepable)
    swept_solver = swept_table(
        "solver", SolverSettings, tables.get("solver", {}), SolverSettings.model_fields
    )
    sweeps = (
        *model.sweeps().values(),
        *swept_options.sweeps.values(),
        *swept_solver.sweeps.values(),
    )
    if (count := math.prod(map(len, sweeps))) > MAX_POINTS:
        raise InputError(
            f"model: the sweeps make {count:,} points, and the limit is {MAX_POINTS:,}"
        )
    options, option_table = swept_options.combinations()
    solvers, solver_table = swept_solver.combinations()
    device = _if_given(DeviceSettings, "device", tables)
    neutron = _if_given(NeutronSettings, "neutron", tables)
    fit = _if_given(FitSettings, "fit", tables)
    output = validated(OutputSettings, "output", tables.get("output", {}))
    spectrum = validated(SpectrumSettings, "spectrum", tables.get("spectrum", {}))
    compute = validated(ComputeSettings, "compute", tables.get("compute", {}))
    filled = {"name": name, method.name: option_table, "solver": solver_table}
    given = reference if "reference" in tables else None
    for key, table in (
        ("model", model),
        ("reference", given),
        ("spectrum", spectrum if "spectrum" in tables else None),
        ("neutron", neutron),
        ("fit", fit),
        ("device", device),
        ("output", output),
    ):
        if table is not None:
            filled[key] = table.model_dump(mode="json", exclude_none=True)
    campaign = Campaign(
        name,
        method,
        model,
        reference,
        options,
        solvers,
        spectrum,
        neutron,
        fit,
        device,
        output,
        compute,
        filled,
    )
    refuse_conflicts(campaign, sweepable_keys(methods))
    return campaign


def _if_given(settings: type[_T], name: str, tables: Mapping[str, Any]) -> _T | None:
    return validated(settings, name, tables[name]) if name in tables else None


def _chosen_method(tables: Mapping[str, Any], methods: Sequence[MethodTable]) -> MethodTable:
    given = [method for method in methods if method.name in tables]
    if len(given) != 1:
        choices = ", ".join(f"[{method.name}]" for method in given or methods)
        blamed = given[-1] if given else methods[0]
        raise InputError(f"{blamed.name}: give exactly one of {choices}")
    return given[0]
