"""A CIF file as the keys of a crystal. A store keeps those, and so never needs the file."""

import contextlib
import itertools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from flows.campaign.complaints import blaming
from flows.campaign.text import in_file, key_in, lines_of, value_in
from nlce.errors import InputError
from nlce.extras import crystal_library
from nlce.geometry.space_groups import given_group, listed_group
from nlce.models.crystals import CrystalSettings, element_of

_MOST_BYTES = 32 * 2**20
_CONSTANTS = [f"_cell_length_{axis}" for axis in "abc"] + [
    f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")
]
_OPERATIONS = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_HALL = "_space_group_name_Hall", "_symmetry_space_group_name_Hall"
_SYMBOLS = "_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M"
_NUMBERS = "_space_group_IT_number", "_symmetry_Int_Tables_number"
# A refinement seldom gives a full site an occupancy of exactly 1.
_LEAST_OCCUPANCY = 0.9


def read_cif(tables: dict[str, Any], folder: Path) -> None:
    """Replace any `model.lattice.cif` in the tables by the keys that it stands for."""
    lattice = value_in(tables, "model", "lattice")
    if (key := key_in(lattice, "cif")) is None:
        return
    if not isinstance(name := lattice.pop(key), str | os.PathLike):
        raise InputError("model.lattice.cif: expected the name of a file, in quotes")
    try:
        file = _Cif(lines_of(folder / name, _MOST_BYTES, "a CIF file", or_windows=True))
        found, occupancies = file.keys(), file.occupancies()
        if key_in(lattice, "space_group") is None:
            file.check_operations()
    except (InputError, ValueError) as error:
        raise in_file("model.lattice.cif", name, error) from None
    own_group = found.get("space_group") if key_in(lattice, "space_group") else None
    if key_in(lattice, "positions"):
        del found["labels"]
        occupancies, own_group = [], None
    lattice.update({key: value for key, value in found.items() if not key_in(lattice, key)})
    with blaming("model.lattice"):
        crystal = CrystalSettings.model_validate(lattice)
    if own_group:
        _add_images(lattice, crystal, own_group)
    atoms = zip(crystal.labels or (), crystal.are_magnetic, occupancies, strict=False)
    for label, is_magnetic, occupancy in atoms:
        if is_magnetic and occupancy < _LEAST_OCCUPANCY:
            raise InputError(
                f"model.lattice.cif: {name}: {label} has an occupancy of {occupancy:g}, and a "
                "model has a spin on every site. Leave it out with model.lattice.magnetic, or give "
                "model.lattice.positions"
            )


def _add_images(lattice: dict[str, Any], crystal: CrystalSettings, own_group: Any) -> None:
    """List the spins that the file's own group generates, since the user's may be a lower one."""
    try:
        group = given_group(own_group, crystal.constants)
    except ValueError:  # the user's group stands in for one that cannot be used
        return
    images = {
        (label, *(image % 1).round(9).tolist()): None
        for label, position, is_magnetic in zip(
            crystal.labels or (), crystal.positions, crystal.are_magnetic, strict=True
        )
        for image in (np.array(position), *(group.rotations @ position + group.shifts))
        if is_magnetic
    }
    lattice[key_in(lattice, "labels")] = [label for label, *_ in images]
    lattice[key_in(lattice, "positions")] = [position for _, *position in images]


class _Cif:
    """The one block of a CIF file that holds a structure. A ValueError says what is wrong."""

    def __init__(self, lines: list[str]) -> None:
        self._gemmi, self._lines = crystal_library("gemmi"), lines
        starts = (n for n, line in enumerate(lines) if line.lstrip().lower().startswith("data_"))
        if (first := next(starts, None)) is None:
            raise ValueError("no line begins with data_, so this is no CIF file")
        # Databases put notices above the first block, and newer ones write _cell.length_a.
        tidy = (re.sub(r"^(\s*_\w+)\.", r"\1_", line) for line in lines[first:])
        text = "\n" * first + "\n".join(tidy).replace("−", "-").replace("\xa0", " ")
        try:
            blocks = self._gemmi.cif.read_string(text.encode("ascii", "replace"), check_level=0)
        except (RuntimeError, ValueError) as error:
            place = re.match(r"\w+:(\d+)\S* (?:in \S+: )?(.*)", str(error))
            where, cause = (f"line {place[1]}: ", place[2]) if place else ("", str(error))
            raise ValueError(f"{where}not valid CIF: {cause}") from None
        with_atoms = [
            block
            for block in blocks
            if any(map(self._gemmi.cif.as_string, block.find_values("_atom_site_fract_x")))
        ]
        if not with_atoms:
            raise ValueError("it lists no atoms with _atom_site_fract_x")
        if len(with_atoms) > 1:
            names = ", ".join(f"data_{block.name}" for block in with_atoms[:5])
            raise ValueError(f"it holds {len(with_atoms)} structures ({names}); keep one of them")
        self._block = with_atoms[0]

    def _texts(self, *tags: str) -> list[str]:
        """The values of the first of these tags that has any. An unknown one is empty."""
        for tag in tags:
            texts = [self._gemmi.cif.as_string(each) for each in self._block.find_values(tag)]
            if any(texts := [text.strip() for text in texts]):
                return texts
        return []

    def _number(self, tag: str, text: str) -> float:
        """A value less its error, as in 5.711(2)."""
        if match := re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\([\d.]*\))?", text):
            return float(match[1])
        start = next((n for n, line in enumerate(self._lines) if tag in line.lower()), 0)
        lines = enumerate(self._lines[start:], start + 1)
        number = next((n for n, line in lines if (text or "?") in line), start + 1)
        cause = "has a decimal comma; write a point" if "," in text else "is not a number"
        raise ValueError(f"line {number}: {text or '?'!r} in {tag} {cause}")

    def _numbers(self, tag: str) -> list[float]:
        if not (texts := self._texts(tag)):
            raise ValueError(f"it has no value for {tag}")
        return [self._number(tag, text) for text in texts]

    def _space_group(self) -> str | list[str] | None:
        """The operations or else the name, or None for P1, under which databases list all atoms."""
        if len(operations := self._texts(*_OPERATIONS)) > 1:
            return operations
        for hall in self._texts(*_HALL):
            try:
                operations = [each.triplet() for each in self._gemmi.symops_from_hall(hall)]
            except RuntimeError:
                continue
            return operations if len(operations) > 1 else None
        names = self._texts(*_SYMBOLS, *_NUMBERS)
        if not (names or operations):
            raise ValueError("it has neither a space group nor its operations")
        if not names or names[0].replace(" ", "").upper() in ("P1", "1"):
            return None
        origins = self._texts("_space_group_IT_coordinate_system_code")
        return (
            f"{names[0]}:{origins[0]}"
            if origins in (["1"], ["2"]) and ":" not in names[0]
            else names[0]
        )

    def check_operations(self) -> None:
        """Refuse a list of operations that gives only a part of the group which the file names."""
        operations, names = self._texts(*_OPERATIONS), self._texts(*_SYMBOLS)
        if len(operations) < 2 or not names:
            return
        listed = len(listed_group(operations).shifts)
        with contextlib.suppress(RuntimeError):
            angles = [self._numbers(_CONSTANTS[n])[0] for n in (3, 5)]
            group = self._gemmi.find_spacegroup_by_name(names[0], *angles)
            if group and (needed := len(group.operations())) > listed:
                raise ValueError(
                    f"its operations make a group of {listed}, and {names[0]} has {needed}; say "
                    "which is meant in model.lattice.space_group"
                )

    def keys(self) -> dict[str, Any]:
        """The keys of `CrystalSettings`."""
        columns = [self._numbers(f"_atom_site_fract_{axis}") for axis in "xyz"]
        labels = self._texts("_atom_site_label", "_atom_site_type_symbol")
        if any(len(column) != len(labels) for column in columns):
            raise ValueError("not every atom has a label and three coordinates")
        types = [_main_part(each)[0] for each in self._texts("_atom_site_type_symbol") or labels]
        found = {
            "constants": [self._numbers(tag)[0] for tag in _CONSTANTS],
            "space_group": self._space_group(),
            "positions": list(zip(*columns, strict=True)),
            "labels": [
                label if element_of(label) == element or not element else f"{element}({label})"
                for label, element in zip(labels, types, strict=False)
            ],
        }
        return {key: value for key, value in found.items() if value is not None}

    def occupancies(self) -> list[float]:
        """How much of each site its main element fills."""
        tag, types = "_atom_site_occupancy", self._texts("_atom_site_type_symbol")
        filled = [self._number(tag, text) if text else 1.0 for text in self._texts(tag)]
        shares = (_main_part(each)[1] for each in types)
        return [one * other for one, other in itertools.zip_longest(filled, shares, fillvalue=1.0)]


def _main_part(atom_type: str) -> tuple[str, float]:
    """The element of a type, and its share where that is a mixture such as "0.9Mn + 0.1V"."""
    parts = re.findall(r"(\d?\.\d+)\s*([A-Z][a-z]?)", atom_type)
    share, element = max(((float(x), name) for x, name in parts), default=(1.0, atom_type))
    return element_of(element), share
