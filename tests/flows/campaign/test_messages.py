"""Refusals speak in the keys and notation of the campaign file."""

import re
import tomllib

import pytest

from flows.reading import parse
from nlce.errors import InputError

CELL = "model.J = 0.1\nmodel.lattice = {{ translations = [[1]], sites = [[0]], bonds = {} }}"
TERMS = 'model.lattice = "chain"\nmodel.terms = [{{ pauli = "Z", strength = -1 }}, {}]'
CHAIN = 'model.lattice = "chain"\nmodel.J = 0.1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CELL.format("[{ offset = [1] }, { offset = [-1] }]"),
            "model.lattice.bonds: the bond { sites = [0, 0], offset = [1] } is given twice, "
            "because { sites = [0, 0], offset = [-1] } is the same bond reversed",
        ),
        (CELL.format("[{ offset = [1] }, { offset = [1] }]"), "offset = [1] } is given twice"),
        (CELL.format("[{ offset = 1 }]"), "bonds.offset: expected a list in square brackets"),
        (CELL.format("{ offset = [1] }"), "square brackets, not { offset = [1] }"),
        (CELL.format("[{ offset = [1], sites = [0] }]"), "sites: the list [0] is too short"),
        (CELL.format("[{ offset = [1], sites = [0, 0, 0] }]"), "a length of 2 at most"),
        (CELL.format("[{ offset = [1, 0] }]"), "offset = [1, 0] needs one number per translation"),
        (TERMS.format('{ pauli = "XX" }'), "this key is required (entry 2 of the list)"),
        (TERMS.format('{ pauli = "XX", strength = "J/2" }'), 'one coupling as in "J", "-J"'),
        (TERMS.format('{ pauli = "XX", strength = 1, sites = [] }'), "not sites = []"),
        (TERMS.format('{ pauli = "XX", strength = 1, offset = [] }'), "offset = [] needs"),
        (TERMS.format("true"), "expected a table of keys and values, not true"),
        ('model.lattice = "chain"\nmodel.terms = []', "needs at least one term"),
        ('model.lattice = "chain"\nmodel.terms = {}', "needs at least one term"),
        (CHAIN + "model.h = 2024-01-02", "model.h: expected a number, not 2024-01-02"),
        (CHAIN + "model.couplings = [1]", "expected a table of keys and values, not [1]"),
        (CHAIN + "solver.layers = true", "not true"),
        (CHAIN + "device.backend = { a = false }", "not { a = false }"),
        (CHAIN + "output.k_over_pi = []", "the list needs a length of 1 at least, not []"),
    ],
    ids=lambda value: "",
)
def test_a_refusal_is_in_the_words_of_the_file(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(tomllib.loads(text) | {"expansion": {"max_sites": 2}})
