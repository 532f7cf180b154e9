"""The natural units of a dimer magnet: its strongest bonds, where they pair all sites."""

from dataclasses import replace

import numpy as np

from nlce.geometry.lattice import Bond
from nlce.models.model import Model
from nlce.models.units.mean_field import Groups, own_hamiltonian


def as_dimers(model: Model) -> tuple[Model, Groups] | None:
    """The model in a cell that holds its dimers whole, and their sites; or None if it has none.

    Bonds are taken from the strongest down, equal ones together. They are dimers if they reach
    every site once before they reach any site twice.
    """
    strengths = {
        bond: float(f"{np.linalg.norm(matrix):.9g}")
        for bond, matrix in model.bond_matrices().items()
    }
    for least in sorted(set(strengths.values()), reverse=True):
        bonds = sorted(bond for bond, strength in strengths.items() if strength >= least)
        ends = [site for bond in bonds for site in bond[:2]]
        if len(set(ends)) < len(ends):
            return None
        if len(ends) == model.lattice.cell_sites:
            return _gathered(model, bonds), tuple((bond.start, bond.end) for bond in bonds)
    return None


def are_tightly_bound(model: Model, groups: Groups) -> bool:
    """Whether each dimer's bond outweighs the anisotropy of its spins.

    Both are judged by the range of their energies. A field is left aside, so that a sweep of it
    keeps its units.
    """
    anisotropies = tuple(term for term in model.site_terms if len(term[0]) == 2)
    parts = replace(model, site_terms=()), replace(model, site_terms=anisotropies, bond_terms=())
    ranges = [
        [np.ptp(np.linalg.eigvalsh(own_hamiltonian(part, group))) for part in parts]
        for group in groups
    ]
    return all(bond > anisotropy for bond, anisotropy in ranges)


def _gathered(model: Model, dimers: list[Bond]) -> Model:
    """The same model, with the end of each dimer counted to the cell of its start.

    Sites keep their numbers and their places in the lattice, so no momentum changes.
    """
    lattice = model.lattice
    shifts = np.zeros((lattice.cell_sites, lattice.dimension), int)
    for bond in dimers:
        shifts[bond.end] = bond.offset
    if not shifts.any():
        return model

    def moved(bond: Bond) -> Bond:
        offset = bond.offset + shifts[bond.start] - shifts[bond.end]
        return bond._replace(offset=tuple(offset.tolist()))

    basis = np.array(lattice.basis) + shifts @ np.array(lattice.translations)
    bonds = lattice.bonds and tuple(map(moved, lattice.bonds))
    return replace(
        model,
        lattice=replace(lattice, basis=tuple(map(tuple, basis.tolist())), bonds=bonds),
        bond_terms=tuple(
            (letters, moved(bond), value) for letters, bond, value in model.bond_terms
        ),
    )
