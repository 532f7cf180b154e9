"""Files of measured modes, as people save them."""

from pathlib import Path

import pytest

from flows.campaign.modes import read_modes
from nlce.errors import InputError

CLEAN = "h,k,l,energy,error\n0.5,0,-1,1.25,0.01\n0.25,1,0,2,0.02\n"
COLUMNS = {
    "h": [0.5, 0.25],
    "k": [0, 1],
    "l": [-1, 0],
    "energy": [1.25, 2],
    "error": [0.01, 0.02],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "semicolons and decimal commas": GERMAN.encode(),
    "tabs in UTF-16": GERMAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "spaces under a comment": ("# " + CLEAN.replace(",", "   ")).encode(),
    "a title": ("Messung bei 1,5 K; Å\nenergy, h, and more\n\n" + GERMAN).encode("cp1252"),
    "empty rows": CLEAN.replace("\n", ",\n,,,,\n\n").encode(),
    "quoted commas": b'h,k,l,energy,error\n"0,5",0,-1,"1,25","0,01"\n"0,25",1,0,2,"0,02"',
    "another order, with units": (
        "Error (meV);scan;ENERGY [meV];L (r.l.u.);K;H\n0.01;a;1.25;−1;0;1/2\n2e-2;b;2;0;1;.25"
    ).encode(),
    "a row of units": CLEAN.replace("error\n", "error\nr.l.u.,-,,meV,(meV)\n").encode(),
    "two files joined": CLEAN.replace("0.25,1", "h,k,l,energy,error\n0.25,1").encode(),
}


def read(data):
    Path("modes.csv").write_bytes(data)
    tables = {"model": {"energy_unit": "meV"}, "Fit": {"DATA": "modes.csv"}}
    read_modes(tables, Path())
    return tables["Fit"]["DATA"]


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_same_modes(name):
    assert read(SAVED[name]) == COLUMNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1.25", "1,25"), "line 2: it has 6 fields.*decimal commas"),
        (CLEAN.replace("1.25", ""), "line 2: energy is empty"),
        (CLEAN.replace("1.25", "n/a"), "line 2: energy is 'n/a'"),
        (CLEAN.replace("1.25", "nan"), "line 2: energy is 'nan'"),
        (CLEAN.replace("0.5", "#DIV/0!"), "line 2: h is '#DIV/0!'"),
        (CLEAN.replace("error\n", "error\n,,,K,K\n"), "line 2: energy is in K"),
        (CLEAN.replace("0.02", "0"), "line 3: error must be above 0"),
        (CLEAN.replace(",0.02", ""), "line 3: error is empty"),
        (CLEAN.replace("energy", "energy (THz)"), "line 1: energy is in thz, and must be in meV"),
        (CLEAN.replace("h,", "h (1/Å),"), "line 1: h is in"),
        (CLEAN.replace("error", "error (%)"), "line 1: error is in %"),
        (CLEAN.replace("error", "E2"), "column E2 would be ignored"),
        ("h,E,Intensity,Error\n0,1,200,10", "may belong to Intensity"),
        (CLEAN.replace("error", "E"), "two columns for energy"),
        (GERMAN.replace(";2;", ";2.000;"), "line 3: the file has both decimal commas"),
        (CLEAN.partition("\n")[2], "no line names the columns"),
        ("h,energy\n", "no modes follow"),
    ],
)
def test_a_doubtful_file_names_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=f"fit.data: modes.csv.*{message}"):
        read(text.encode())
