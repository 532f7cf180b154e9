"""A space group's operations: by name or from a list with gemmi, or from the atoms with spglib."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.extras import crystal_library

# Atoms that a symmetry relates lie within this many ångströms of each other's images.
SAME_PLACE = 0.02


class SpaceGroup(NamedTuple):
    """Operation n takes the fractional position x to rotations[n] @ x + shifts[n]."""

    name: str
    rotations: Reals
    shifts: Reals


def _from_operations(name: str, operations: Any) -> SpaceGroup:
    matrices = np.array([operation.float_seitz() for operation in operations])
    return SpaceGroup(name, matrices[:, :3, :3], matrices[:, :3, 3] % 1)


def named_group(typed: str, alpha: float, gamma: float) -> SpaceGroup:
    """The group of a symbol or a number. The angles tell rhombohedral axes from hexagonal."""
    gemmi = crystal_library("gemmi")
    name = re.sub("[_()]", "", re.sub("[−–]", "-", typed)).strip()
    name = re.sub(r"(?i)[\s,]+(?:o|origin(?: choice)?)\s*([12])$", r":\1", name)
    # The ICSD ends a symbol with S or Z for the first or the second origin, and R or H for axes.
    name = re.sub(r"\s+([SZRH])$", lambda end: ":" + {"S": "1", "Z": "2"}.get(end[1], end[1]), name)
    number, colon, setting = name.partition(":")
    if number.strip().isdecimal() and 1 <= int(number) <= 230:
        name = gemmi.find_spacegroup_by_number(int(number)).hm + colon + setting
    is_symbol = name[:1].isalpha() and name.isascii()
    if not (group := is_symbol and gemmi.find_spacegroup_by_name(name, alpha, gamma)):
        raise ValueError(
            f'{typed!r} is no space group; give a number up to 230, or a symbol such as "P21/c"'
        )
    if group.ext in "12" and not colon:
        raise ValueError(
            f'{group.hm} has two origins; write "{group.hm}:2" for the one on a centre of '
            f'inversion, or "{group.hm}:1"'
        )
    return _from_operations(group.xhm(), group.operations())


def listed_group(triplets: Sequence[str]) -> SpaceGroup:
    """The group that operations such as "-x, y+1/2, -z" generate."""
    gemmi = crystal_library("gemmi")
    try:
        given = (gemmi.Op(text.replace("−", "-")).wrap() for text in ("x,y,z", *triplets))
        # gemmi would count an operation that comes twice as a further centring.
        operations = list({each.triplet(): each for each in given}.values())
        if any(abs(each.det_rot()) != gemmi.Op.DEN**3 for each in operations):
            raise ValueError("one of them changes the cell's volume")
        group = gemmi.GroupOps(operations)
        group.add_missing_elements()
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"the operations make no space group: {error}") from None
    known = gemmi.find_spacegroup_by_ops(group)
    return _from_operations(known.xhm() if known else "in a setting of its own", group)


def given_group(given: str | Sequence[str], constants: Sequence[float]) -> SpaceGroup:
    """The group of a name or of a list of operations, in a cell with these six constants."""
    if isinstance(given, str):
        return named_group(given, constants[3], constants[5])
    return listed_group(given)


def found_group(cell: Reals, positions: Reals, elements: Sequence[str]) -> SpaceGroup:
    """The largest group that keeps all these atoms of a cell."""
    numbers = np.unique(elements, return_inverse=True)[1]
    whole = _symmetry(cell, positions, numbers)
    # A cell of several primitive ones may lack symmetries that the crystal has.
    inverse = np.rint(cell @ np.linalg.inv(whole.primitive_lattice))
    primitive, kept = np.linalg.inv(inverse), np.unique(whole.mapping_to_primitive, True)[1]
    found = _symmetry(whole.primitive_lattice, positions[kept] @ inverse, numbers[kept])
    centrings = whole.translations[(whole.rotations == np.eye(3)).all(axis=(1, 2))]
    rotations = primitive.T @ found.rotations @ inverse.T
    shifts = (found.translations @ primitive + centrings[:, None]).reshape(-1, 3)
    name = f"{found.international}, as found from the atoms"
    return SpaceGroup(name, np.tile(rotations, (len(centrings), 1, 1)), shifts)


def _symmetry(cell: Reals, positions: Reals, numbers: Integers) -> Any:
    spglib = crystal_library("spglib")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            found = spglib.get_symmetry_dataset((cell, positions, numbers), SAME_PLACE)
        except spglib.SpglibError:
            found = None
    if found is None:
        raise ValueError("no symmetry can be found, as when two atoms share a place; name it")
    return found
