"""The reference of a point as its author can check it: in JSON, and in words."""

from typing import Any

import numpy as np

from nlce.arrays import Integers
from nlce.geometry.lattice import Lattice
from nlce.models.model import Model
from nlce.models.polarised import Polarised


def describe_reference(model: Model, given: Lattice) -> dict[str, Any]:
    """The reference, in the user's spin axes and in the cell of the `given` lattice.

    `units` lists the units of the magnetic cell. Each has its `sites`, the `cells` that they lie
    in, their `moments` ⟨S⟩, and the number of its `flavours`. `spin_axis` is the direction along
    which Sz is conserved, or None.
    """
    reference, lattice, size = model.reference, model.lattice, model.lattice.cell_sites
    moments = np.round(reference.moments @ np.array(model.axes) / 2, 8) + 0.0
    cells = site_cells(model, given)
    leaders = [flavour.sublattices[0] for flavour in reference.flavours]
    members = (
        size * cell + np.array(group)
        for cell in range(len(model.magnetic_cell))
        for group in reference.groups
    )
    is_conserved = reference.flavours[0].sz is not None
    kind = "ordered" if reference.is_ordered else "units"
    return {
        "kind": "polarised" if isinstance(reference, Polarised) else kind,
        "mean_field": reference.mean_field,
        "cell": [list(vector) for vector in model.magnetic_cell.vectors],
        "spin_axis": [round(part, 12) + 0.0 for part in model.axes[2]] if is_conserved else None,
        "units": [
            {
                "sites": (sites % lattice.cell_sites).tolist(),
                "cells": cells[sites].tolist(),
                "moments": moments[sites].tolist(),
                "flavours": leaders.count(sites[0]),
            }
            for sites in members
        ],
    }


def site_cells(model: Model, given: Lattice) -> Integers:
    """The cell of the `given` lattice in which each sublattice lies, as [sublattice, translation].

    A model moves a site into the next cell where that keeps a dimer whole.
    """
    moved = np.subtract(model.lattice.basis, given.basis) @ np.linalg.pinv(
        np.array(model.lattice.translations)
    )
    origins = np.array(model.magnetic_cell.origins)
    result: Integers = (origins[:, None] + np.rint(moved).astype(int)).reshape(
        model.magnetic_sites, -1
    )
    return result


def reference_text(reference: dict[str, Any]) -> str:
    """A described reference in one sentence."""
    if reference["kind"] == "polarised":
        return "every spin along the field, with single flips as particles"
    sizes = {len(unit["sites"]) for unit in reference["units"]}
    text = "single spins" if sizes == {1} else "dimers" if sizes == {2} else "groups of spins"
    if reference["kind"] == "ordered":
        text = f"ordered {text}, in the magnetic cell {reference['cell']}"
    text += ", with the mean field at the edges" if reference["mean_field"] else ", with open edges"
    if axis := reference["spin_axis"]:
        text += f"; the spin along {vector_text(axis)} is conserved"
    return text


def vector_text(vector: list[float]) -> str:
    return "(" + ", ".join(f"{round(part, 4):zg}" for part in vector) + ")"
