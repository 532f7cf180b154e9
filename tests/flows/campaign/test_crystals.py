"""Crystals: their classes of bonds, what their symmetry allows, and CIF files."""

import json
import sys
from pathlib import Path

import gemmi
import numpy as np
import pytest

from flows.plan import describe_plan
from flows.reading import load, parse
from flows.report import report
from nlce.errors import InputError
from tests.support import solve

PYROCHLORE = {
    "constants": [10, 10, 10, 90, 90, 90],
    "space_group": "Fd-3m:2",
    "positions": [[0] * 3],
}
BILAYERS = {
    "constants": [5.7, 5.7, 21.4, 90, 90, 120],
    "space_group": 166,
    "positions": [[0, 0, 0.407]],
}
MONOCLINIC = {
    "constants": [4.0, 9.0, 7.0, 90, 100, 90],
    "space_group": "P21/c",
    "positions": [[0.2, 0.05, 0.12]],
}
CIF = """# An invented compound.
data_invented
_chemical_name_common
;
An oxide with dimers
;
_cell_length_a 4.000(2)
_cell_length_b 9.000(3)
_cell_length_c 7.000(2)
_cell_angle_alpha 90
_cell_angle_beta 100.00(1)
_cell_angle_gamma 90.
_symmetry_space_group_name_H-M 'P 1 21/c 1'
loop_
_symmetry_equiv_pos_as_xyz
'x, y, z'
'-x, 1/2+y, 1/2-z'
'-x, -y, -z'
'x, 1/2-y, 1/2+z'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
O1 O2- 0.61(1) 0.33 0.21 1
Cu1 Cu2+ 0.2000(4) 0.05 0.12 1.0
"""
OPERATIONS = CIF[CIF.index("loop_\n_symmetry") : CIF.index("loop_\n_atom")]


def tables(lattice, exchange=({"J": 1.0},), **keys):
    model = {"lattice": dict(lattice), "exchange": list(exchange), **keys}
    return {
        "model": model,
        "expansion": {"max_sites": 2, "clusters": "graphs"},
        "solver": {"method": "ed"},
    }


def built(*arguments, **keys):
    settings = load(tables(*arguments, **keys)).model
    return settings.build(settings.points()[0])


def test_the_plan_lists_the_classes_of_a_centred_cell():
    plan = describe_plan(tables(BILAYERS, spin=1), None, ())
    classes, a, c = plan["crystal"]["classes"], 5.7, 21.4
    dimer, between = (1 - 2 * 0.407) * c, (2 * 0.407 - 2 / 3) * c
    lengths = dimer, np.hypot(a / 3**0.5, between), a, np.hypot(a, dimer)
    assert [each["length"] for each in classes[:4]] == pytest.approx(lengths)
    assert [each["count"] for each in classes[:5]] == [1, 3, 6, 6, 3]
    assert (classes[0]["J"], classes[0]["dm"]) == ("[[a, 0, 0], [0, a, 0], [0, 0, b]]", "[0, 0, 0]")
    assert len(plan["crystal"]["sites"]) == 2


def test_the_pyrochlore_has_the_dm_vectors_of_moriyas_rules():
    """Each bond lies in a mirror, so its vector lies along the tetrahedron's opposite edge."""
    first = describe_plan(tables(PYROCHLORE, field=[0, 0, 9]), None, ())["crystal"]["classes"][0]
    assert sum(letter in first["J"] for letter in "abcdef") == 3  # with dm, the known four
    dm = [{"0": 0, "p": 0.1, "-p": -0.1}[each] for each in first["dm"][1:-1].split(", ")]
    model = built(PYROCHLORE, [{"dm": dm}])
    lattice, total = model.lattice, np.zeros((4, 3))
    assert len(model.bond_matrices()) == 12
    for bond, matrix in model.bond_matrices().items():
        vector = 4 * np.array([matrix[1, 2], matrix[2, 0], matrix[0, 1]])
        step = np.array(bond.offset) @ lattice.translations + lattice.basis[bond.end]
        step -= lattice.basis[bond.start]
        assert np.linalg.norm(vector) == pytest.approx(0.1 * 2**0.5)
        assert vector @ step == pytest.approx(0, abs=1e-9)
        assert np.abs(vector) / 0.1 == pytest.approx(np.abs(step) / 2.5)
        total[bond.start] += vector
        total[bond.end] -= vector
    assert np.abs(total).max() < 1e-9


def test_a_model_has_the_symmetry_of_its_crystal():
    """The screw axis along y takes k and the field to their mirror images, and keeps the bands."""
    rng = np.random.default_rng(0)
    matrices = 0.03 * rng.normal(size=(5, 3, 3))
    exchange = [{"J": each + each.T, "neighbour": n} for n, each in enumerate(matrices, 1)]
    keys = {"energy_unit": "meV", "g": 2 * np.eye(3) + 0.2 * rng.normal(size=(3, 3))}
    turn = np.array([-1, 1, -1])
    k, field = rng.normal(size=3) * [np.ones(3), turn], 20 * rng.normal(size=3)

    def bands(field):
        case = tables(MONOCLINIC, exchange, field=field, **keys)
        return solve(**case, reference={"groups": []}, output={"hkl": k.tolist()})["omega"].values[
            0
        ]

    (same, other), (_, image) = bands(field), bands(turn * field)
    assert image == pytest.approx(same, abs=1e-7)
    assert image != pytest.approx(other, abs=1e-4)


def test_momenta_refer_to_the_given_cell():
    """The magnons of a body-centred ferromagnet, whose cubic cell holds two primitive ones."""
    lattice = {"constants": [3, 3, 3, 90, 90, 90], "space_group": "Im-3m", "positions": [[0] * 3]}
    hkl = np.array([[1, 0, 0], [1, 1, 0], [0.3, 2.2, -1.6]])
    result = solve(**tables(lattice, [{"J": -1}], field=[0, 0, 0.5]), output={"hkl": hkl.tolist()})
    assert result["omega"].values.ravel() == pytest.approx(4.5 - 4 * np.cos(np.pi * hkl).prod(1))
    assert result["hkl"].values == pytest.approx(hkl)


def test_a_local_axis_turns_with_the_sites():
    axis = np.ones((3, 3)) / 3
    _, matrices = built(PYROCHLORE, spin=1, anisotropy={"A": axis}).site_matrices()
    assert 4 * matrices.sum(axis=0) == pytest.approx(4 / 3 * np.eye(3))


@pytest.mark.parametrize(
    ("lattice", "keys", "message"),
    [
        (BILAYERS, {"exchange": [{"dm": [0, 0, 1]}]}, "centre of inversion"),
        (BILAYERS, {"exchange": [{"J": [1, 2, 1]}]}, r"allow only \[\[a, 0, 0\], \[0, a, 0\]"),
        (BILAYERS, {"exchange": [{"J": [1, "K", 1]}], "couplings": {"K": 1}}, "forbids this"),
        (BILAYERS, {"spin": 1, "anisotropy": {"E": 0.1}}, "anisotropy: the symmetry of site 0"),
        (BILAYERS, {"g": [2, 2.1, 2]}, "model.g: the symmetry"),
        (BILAYERS, {"spin": [1, 1]}, "kinds of site"),
        (BILAYERS | {"constants": [5, 6, 21, 90, 90, 120]}, {}, "do not have the symmetry"),
        (BILAYERS | {"space_group": 231}, {}, "no space group"),
        (BILAYERS | {"positions": [[0.32, 0.67, 0.1]]}, {}, "more digits"),
        (PYROCHLORE | {"space_group": 227}, {}, "two origins"),
    ],
)
def test_what_the_symmetry_forbids_is_refused(lattice, keys, message):
    with pytest.raises(InputError, match=message):
        load(tables(lattice, **keys))


def test_equal_lengths_without_symmetry_are_pointed_out():
    lattice = {"constants": [4, 4, 9, 90, 90, 90], "space_group": "Pmmm", "positions": [[0] * 3]}
    plan = describe_plan(tables(lattice, field=[0, 0, 9]), None, ())
    assert [warning["code"] for warning in plan["warnings"]] == ["class-left-out"]


def all_atoms():
    """The same compound without its symmetry, and with another origin."""
    rows = [
        f"{element}{n} {element} {x + 0.137:.4f} {y:.4f} {z:.4f} 1"
        for element, (a, b, c) in (("O", (0.61, 0.33, 0.21)), ("Cu", (0.2, 0.05, 0.12)))
        for n, (x, y, z) in enumerate(
            [(a, b, c), (-a, 0.5 + b, 0.5 - c), (-a, -b, -c), (a, 0.5 - b, 0.5 + c)]
        )
    ]
    text = CIF.replace(OPERATIONS, "").replace("'P 1 21/c 1'", "'P 1'")
    return (text[: text.index("O1 O2-")] + "\n".join(rows)).encode()


SAVED = {
    "plain": CIF.encode(),
    "utf-16 with CRLF": CIF.replace("\n", "\r\n").encode("utf-16"),
    "windows letters": CIF.replace("An oxide", "Ångström's oxide").encode("cp1252"),
    "a notice above": b"(C) by a database\n\n" + CIF.encode(),
    "upper case": CIF.upper().encode(),
    "no operations": CIF.replace(OPERATIONS, "").encode(),
    "dotted tags": CIF.replace("_cell_", "_cell.").replace("_site_", "_site.").encode(),
    "a block of authors": ("data_global\n_journal_year 2001\n" + CIF).encode(),
    "an empty block": (CIF + "data_niggli\nloop_\n_atom_site_fract_x\n?\n").encode(),
    "a tag twice": CIF.replace("_cell_length_a", "_x 1\n_x 2\n_cell_length_a").encode(),
    "all atoms in P1": all_atoms(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_cif_file_gives_the_typed_crystal(name):
    Path("a.cif").write_bytes(SAVED[name])
    read, typed = (
        describe_plan(tables(lattice, field=[0, 0, 9]), None, ())["crystal"]["classes"]
        for lattice in ({"cif": "a.cif"}, MONOCLINIC)
    )
    for key in ("length", "count"):
        assert [each[key] for each in read] == pytest.approx([each[key] for each in typed])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("9.000(3)", "9,000", "a.cif, line 8: '9,000' in _cell_length_b has a decimal comma"),
        ("0.05 0.12", "? 0.12", "line 28"),
        ("1.0\n", "0.5\n", "occupancy of 0.5"),
        ("0.21 1\n", "0.21\n", "line 20: not valid CIF"),
        ("O1 O2-", "Fe1 Fe3+", "say which of Cu, Fe"),
        ("Cu1 Cu2+", "Cu1 '0.6Cu + 0.4Zn'", "occupancy of 0.6"),
        ("'-x, -y, -z'\n'x, 1/2-y, 1/2+z'\n", "", "a group of 2, and P 1 21/c 1 has 4"),
        ("data_invented", "", "no CIF file"),
        ("_cell_length_c 7.000(2)", "", "no value for _cell_length_c"),
    ],
)
def test_a_bad_cif_file_names_its_fault(old, new, message):
    Path("a.cif").write_text(CIF.replace(old, new))
    with pytest.raises(InputError, match=message):
        load(tables({"cif": "a.cif"}))


@pytest.mark.parametrize("name", ["P 1 21/n 1", "C 1 2/c 1", "I -4 2 m", "R -3 m:H", "F d d d:2"])
def test_listed_operations_give_the_crystal_of_their_name(name):
    constants = {
        "I": [9, 9, 7, 90, 90, 90],
        "R": [9, 9, 21, 90, 90, 120],
        "F": [9, 11, 13, 90, 90, 90],
    }
    lattice = {"constants": constants.get(name[0], MONOCLINIC["constants"])}
    lattice["positions"] = [[0.11, 0.27, 0.06] if name[0] == "F" else [0, 0.3, 0.25]]
    operations = [each.triplet() for each in gemmi.SpaceGroup(name).operations()]
    listed, named = (
        load(tables(lattice | {"space_group": each})).model.geometry for each in (operations, name)
    )
    assert listed.name == named.name and listed.translations == named.translations
    for crystal in (listed, named):
        assert len(crystal.operations) == len(gemmi.SpaceGroup(name).operations().sym_ops)
    assert listed.cell_sites == named.cell_sites
    assert listed.shortest_distance == pytest.approx(named.shortest_distance)


@pytest.mark.parametrize(("group", "kinds"), [("P-1", 2), ("P1", 4)])
def test_a_lower_group_keeps_the_sites_of_the_file(group, kinds):
    Path("a.cif").write_text(CIF)
    crystal = load(tables({"cif": "a.cif", "space_group": group})).model.geometry
    assert (crystal.cell_sites, len(crystal.labels)) == (4, kinds)


def test_a_supercell_keeps_the_symmetry_that_it_hides():
    """The triangular lattice in a rectangular cell of two sites."""
    lattice = {"constants": [4, 4 * 3**0.5, 9, 90, 90, 90], "positions": [[0, 0, 0], [0.5, 0.5, 0]]}
    crystal = load(tables(lattice)).model.geometry
    assert (crystal.cell_sites, len(crystal.neighbours(1)), len(crystal.operations)) == (1, 3, 24)


def test_a_store_needs_no_cif_file():
    Path("a.cif").write_text(CIF)
    result = solve(**tables({"cif": "a.cif"}), output={"hkl": [[0, 0, 1]]})
    Path("a.cif").unlink()
    assert parse(json.loads(result.attrs["campaign"])).model.geometry.labels == ("Cu1",)
    assert report("store")[0].dataset["omega"].values == pytest.approx(1)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gemmi", None)
    with pytest.raises(InputError, match=r"needs the library gemmi.*crystal"):
        load(tables(MONOCLINIC | {"positions": [[0.2, 0.05, 0.13]]}))
