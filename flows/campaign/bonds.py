"""The bonds of one cell as a campaign's model has them, for its author to check."""

import itertools
from typing import Any

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.crystal import Crystal
from nlce.geometry.lattice import Bond
from nlce.models.places import MOST_CLASSES
from nlce.models.settings import ModelSettings
from nlce.models.strengths import coupling_in, value_of

_LEAST_CLASSES, _FURTHER_CLASSES = 8, 2


def describe_bonds(model: ModelSettings) -> list[dict[str, Any]]:
    """Each bond on which a term acts, once and shortest first, in the keys of a campaign file.

    `couplings` has one entry for each term on the bond: its `pauli` letters or its `exchange`
    component, read from the bond's start; its `strength` as the file gives it; and the `values`
    that it takes in the sweep. One that falls off has its `factor` too, which the values include.
    In a crystal they are those of the bond that stands for its class, and `matrix` is the bond's
    own exchange at the first point.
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
    matrices: dict[Bond, Reals] = {}
    if isinstance(lattice, Crystal):
        first = model.build({name: values[0] for name, values in sweeps.items()})
        for bond, matrix in first.bond_matrices().items():  # its letters are twice the spins
            matrices |= {bond: 4 * matrix, bond.reverse: 4 * matrix.T}
    return [
        {
            "sites": [bond.start, bond.end],
            "offset": list(bond.offset),
            "length": lattice.length(bond),
            "couplings": couplings[bond],
        }
        | ({"matrix": matrices.get(bond, np.zeros((3, 3))).tolist()} if matrices else {})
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


def describe_crystal(model: ModelSettings) -> dict[str, Any] | None:
    """A crystal's space group, primitive translations, sites and classes of bonds, or None.

    Positions are fractional, in the cell that the user gave. `allowed` is the most general
    anisotropy or g that a site may have.
    """
    if not isinstance(crystal := model.geometry, Crystal):
        return None
    sites = [
        {
            "label": crystal.labels[kind],
            "position": position.tolist(),
            "allowed": crystal.site_orbit(site).allowed_matrix(),
        }
        for site, (kind, position) in enumerate(
            zip(crystal.kinds, crystal.in_cell(crystal.basis), strict=True)
        )
    ]
    return {
        "space_group": crystal.name,
        "translations": crystal.in_cell(crystal.translations).tolist(),
        "sites": sites,
        "classes": describe_classes(model),
    }


def describe_classes(model: ModelSettings) -> list[dict[str, Any]]:
    """A crystal's classes of bonds, a little beyond the last that has a coupling.

    Each has its number as a `neighbour`, the bond that stands for it, its `count` in the primitive
    cell, the `J` and `dm` that it allows, and the `couplings` that it has.
    """
    crystal, found = model.geometry, []
    assert isinstance(crystal, Crystal)
    given = {
        Bond(each["sites"][0], each["sites"][1], tuple(each["offset"])): each["couplings"]
        for each in describe_bonds(model)
    }
    given |= {bond.reverse: couplings for bond, couplings in given.items()}
    last = 0
    for number, orbit in enumerate(itertools.islice(crystal.classes(), MOST_CLASSES), 1):
        if not given and number > max(last + _FURTHER_CLASSES, _LEAST_CLASSES):
            break
        bond, couplings = orbit.first, given.get(orbit.first, [])
        end = np.array(bond.offset) @ np.array(crystal.translations) + crystal.basis[bond.end]
        found.append(
            {
                "neighbour": number,
                "length": round(crystal.length(bond), 6),
                "sites": [bond.start, bond.end],
                "offset": list(bond.offset),
                "vector": crystal.in_cell(end - crystal.basis[bond.start]).tolist(),
                "count": len(orbit.turns),
                "J": orbit.allowed_matrix(),
                "dm": orbit.allowed_vector(),
                "couplings": couplings,
            }
        )
        last = number if couplings else last
        for each in orbit.turns:
            given.pop(each, None)
            given.pop(each.reverse, None)
    return found
