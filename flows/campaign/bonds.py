"""The bonds of one cell as a campaign's model has them, for its author to check."""

from typing import Any

from nlce.geometry.lattice import Bond
from nlce.models.settings import ModelSettings


def describe_bonds(model: ModelSettings) -> list[dict[str, Any]]:
    """Each bond on which a term acts, once and shortest first, in the keys of a campaign file.

    `couplings` has one entry for each term on the bond: its `pauli` letters, read from the bond's
    start; its `strength` as the file gives it; and the `values` that it takes in the sweep.
    """
    lattice, sweeps = model.geometry, model.sweeps()
    couplings: dict[Bond, list[dict[str, Any]]] = {}
    for term in (term for term in model.all_terms() if len(term.pauli) == 2):
        values = [term.strength]
        if name := term.coupling:
            values = [term.value({name: value}) + 0.0 for value in sweeps[name]]
        for bond in term.places(lattice):
            letters = term.pauli
            if bond.reverse in couplings:
                bond, letters = bond.reverse, letters[::-1]
            coupling = {"pauli": letters, "strength": term.strength, "values": values}
            couplings.setdefault(bond, []).append(coupling)
    return [
        {
            "sites": [bond.start, bond.end],
            "offset": list(bond.offset),
            "length": lattice.length(bond),
            "couplings": couplings[bond],
        }
        for bond in sorted(couplings, key=lambda bond: float(f"{lattice.length(bond):.9g}"))
    ]


def couplings_text(bond: dict[str, Any]) -> str:
    """A described bond's couplings in one line, such as "XX: -J = -0.3 to -0.1; YY: 0.2"."""
    parts = []
    for coupling in bond["couplings"]:
        least, most = min(coupling["values"]), max(coupling["values"])
        text = f"{least:.6g}" + f" to {most:.6g}" * (most > least)
        # In `terms = { XX = 0.1 }` the letters themselves name the coupling.
        strength, letters = coupling["strength"], coupling["pauli"]
        is_named = isinstance(strength, str) and strength != letters
        parts.append(f"{letters}: {strength} = {text}" if is_named else f"{letters}: {text}")
    return "; ".join(parts)
