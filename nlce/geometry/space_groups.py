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
    rotations: Integers
    shifts: Reals


def _from_operations(name: str, operations: Any) -> SpaceGroup:
    matrices = np.array([operation.float_seitz() for operation in operations])
    return SpaceGroup(name, np.rint(matrices[:, :3, :3]).astype(int), matrices[:, :3, 3] % 1)


def named_group(typed: str, alpha: float, gamma: float) -> SpaceGroup:
    """The group of a symbol or a number. The angles tell rhombohedral axes from hexagonal."""
    gemmi = crystal_library("gemmi")
    name = re.sub("[_()]", "", re.sub("[−–]", "-", typed)).strip()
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
        operations = [gemmi.Op(text.replace("−", "-")).wrap() for text in ("x,y,z", *triplets)]
        if any(abs(each.det_rot()) != gemmi.Op.DEN**3 for each in operations):
            raise ValueError("one of them changes the cell's volume")
        group = gemmi.GroupOps(operations)
        group.add_missing_elements()
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"the operations make no space group: {error}") from None
    known = gemmi.find_spacegroup_by_ops(group)
    return _from_operations(known.xhm() if known else "in a setting of its own", group)


def found_group(cell: Reals, positions: Reals, elements: Sequence[str]) -> SpaceGroup:
    """The largest group that keeps all these atoms of a cell."""
    spglib, numbers = crystal_library("spglib"), np.unique(elements, return_inverse=True)[1]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            found = spglib.get_symmetry_dataset((cell, positions, numbers), SAME_PLACE)
        except spglib.SpglibError:
            found = None
    if found is None:
        raise ValueError("no symmetry can be found, as when two atoms share a place; name it")
    name = f"{found.international}, as found from the atoms"
    return SpaceGroup(name, found.rotations.astype(int), found.translations)
