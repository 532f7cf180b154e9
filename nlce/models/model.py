"""A spin model on the infinite lattice: a sum of Pauli terms that is alike in every cell."""

from dataclasses import dataclass

from nlce.geometry.lattice import Bond, Lattice
from nlce.models.reference import Reference


@dataclass(frozen=True)
class Model:
    """The terms of one cell, and the `reference` state about which the model is expanded.

    A site term is (letter, site of the cell, coefficient), and a bond term is (two letters, bond,
    coefficient), the first letter acting at the bond's start.
    """

    lattice: Lattice
    site_terms: tuple[tuple[str, int, float], ...]
    bond_terms: tuple[tuple[str, Bond, float], ...]
    reference: Reference
