"""The bonds of one cell as a campaign's model has them, for its author to check."""

import itertools
from typing import Any

from nlce.geometry.lattice import Bond
from nlce.models.settings import ModelSettings
from nlce.models.strengths import coupling_in, value_of


def describe_bonds(model: ModelSettings) -> list[dict[str, Any]]:
    """Each bond on which a term acts, once and shortest first, in the keys of a campaign file.

    `couplings` has one entry for each term on the bond: its `pauli` letters or its `exchange`
    component, read from the bond's start; its `strength` as the file gives it; and the `values`
    that it takes in the sweep. One that falls off has its `factor` too, which the values include.
    """
    lattice, sweeps = model.geometry, model.sweeps()
    key = "pauli" if model.exchange is None else "exchange"
    couplings: dict[Bond, list[dict[str, Any]]] = {}
    for entry in (entry for entry in model.entries() if entry.is_on_bonds):
        for (given, factor), (component, strength) in itertools.product(
            entry.factors(lattice).items(), entry.strengths.items()
        ):
            if strength == 0 and len(entry.strengths) > 1:
                continue
            values = [strength]
            if name := coupling_in(strength):
                values = [value_of(strength, {name: value}) + 0.0 for value in sweeps[name]]
            if entry.falloff:
                values = [float(value) * factor for value in values]
            bond = given
            # An exchange stays as it was given, since its matrix and dm turn with the bond.
            if bond.reverse in couplings and key == "pauli":
                bond, component = bond.reverse, component[::-1]
            coupling = {key: component, "strength": strength, "values": values}
            couplings.setdefault(bond, []).append(
                coupling | ({"factor": factor} if entry.falloff else {})
            )
    return [
        {
            "sites": [bond.start, bond.end],
            "offset": list(bond.offset),
            "length": lattice.length(bond),
            "couplings": couplings[bond],
        }
        for bond in sorted(couplings, key=lambda bond: float(f"{lattice.length(bond):.9g}"))
    ]


def component_of(coupling: dict[str, Any]) -> str:
    """What one of a bond's couplings multiplies, such as "XY", "J", "Jz" or "dm_x"."""
    return str(coupling.get("pauli") or coupling["exchange"])


def is_directed(coupling: dict[str, Any]) -> bool:
    """Whether a coupling would mean something else from the bond's other end."""
    component = component_of(coupling)
    if component == "dipolar":
        return False
    return component.startswith("dm") or len(set(component.removeprefix("J"))) > 1


def couplings_text(bond: dict[str, Any]) -> str:
    """A described bond's couplings in one line, such as "XX: -J = -0.3 to -0.1; YY: 0.2"."""
    parts = []
    for coupling in bond["couplings"]:
        least, most = min(coupling["values"]), max(coupling["values"])
        text = f"{least:.6g}" + f" to {most:.6g}" * (most > least)
        # In `terms = { XX = 0.1 }` the letters themselves name the coupling.
        strength, letters = coupling["strength"], component_of(coupling)
        is_named = isinstance(strength, str) and strength != letters
        if (factor := coupling.get("factor", 1)) != 1:
            strength = f"{strength} × {factor:.4g}"
        parts.append(f"{letters}: {strength} = {text}" if is_named else f"{letters}: {text}")
    return "; ".join(parts)
