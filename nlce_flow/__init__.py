"""Spin models in the thermodynamic limit, by linked-cluster expansion with VQE.

The names in `__all__` are the whole public interface. They load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nlce_flow._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

if TYPE_CHECKING:
    from flows.engine.prefect_flows import campaign_flow
    from nlce.errors import InputError, WorkFailedError
    from nlce.reduction.effective import EffectiveHamiltonian, effective_hamiltonian
    from nlce_flow._api import fit_campaign, run_campaign

__all__ = [
    "EffectiveHamiltonian",
    "InputError",
    "WorkFailedError",
    "campaign_flow",
    "effective_hamiltonian",
    "fit_campaign",
    "run_campaign",
]
_HOMES = {
    "EffectiveHamiltonian": "nlce.reduction.effective",
    "InputError": "nlce.errors",
    "WorkFailedError": "nlce.errors",
    "campaign_flow": "flows.engine.prefect_flows",
    "effective_hamiltonian": "nlce.reduction.effective",
    "fit_campaign": "nlce_flow._api",
    "run_campaign": "nlce_flow._api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("nlce-flow")
    if name not in _HOMES:
        raise AttributeError(f"module 'nlce_flow' has no attribute {name!r}")
    if name == "campaign_flow":
        importlib.import_module("flows.engine.children").quieten()
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
