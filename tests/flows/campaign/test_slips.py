"""Input that looks like a slip is refused or warned of, and sound input is left alone."""

import itertools
import json
import math

import numpy as np
import pytest

from flows.campaign.slips import slips_of
from flows.history import History, keep_campaign
from flows.reading import load, parse, result_of
from flows.reduction import reduced_dataset
from flows.reports.spreadsheets import tables
from flows.reports.summary import warning_lines
from flows.studies.ledger import Ledger
from nlce.clusters.cluster import supercell
from nlce.errors import InputError
from nlce.geometry.fit import Extent
from nlce.geometry.lattice import LATTICES, Bond
from nlce.models.model import Model
from nlce.models.polarised import Polarised
from storage.store import Store
from tests.support import solve

EXPANSION = {"expansion": {"max_sites": 4}}
EXACT = {"solver": {"method": "ed"}, "output": {"k_over_pi": [[0]]}}
FIELD = {"pauli": "Z", "strength": -1}
ROUNDED = {"translations": [[1, 0], [-0.5, 0.87]], "sites": [[0, 0], [0, 0.57]]}
HONEYCOMB_BONDS = [{"sites": [0, 1], "offset": step} for step in ([0, 0], [0, -1], [-1, -1])]


def term(pauli="XX", strength=-0.1, **keys):
    return {"pauli": pauli, "strength": strength, **keys}


def slips(lattice, *terms, method=EXPANSION, **keys):
    model = {"lattice": lattice, "terms": [FIELD, *(terms or [term()])], **keys}
    return slips_of(load({"model": model} | method))[0]


def cell(translations, *sites):
    return {"translations": translations, "sites": [[0] * len(translations[0]), *sites]}


@pytest.mark.parametrize(
    ("lattice", "neighbour", "lengths"),
    [
        (ROUNDED, 1, "0.57 .* 0.5831 "),
        (ROUNDED, 2, "0.57 .* 0.5831 "),
        (cell([[100, 0], [-50, 87]], [0, 57]), 1, "57 .* 58.31 "),
        (cell([[1, 0], [-0.5, 0.87]], [0, 0.6]), 1, "0.5682 .* 0.6 "),
        (cell([[1, 0], [0.5, 0.9]]), 1, "1 .* 1.03 "),
        (cell([[1]], [0.33], [0.67]), 1, "0.33 .* 0.34 "),
        (
            cell([[1, 0], [0.5, 0.9]], [0.5, 0.3]) | {"bonds": HONEYCOMB_BONDS[:1]},
            2,
            "0.5831 .* 0.6 ",
        ),
    ],
)
def test_rounded_positions_are_refused_with_their_lengths(lattice, neighbour, lengths):
    with pytest.raises(InputError, match=f"model.lattice: the bond lengths {lengths}.*four digits"):
        slips(lattice, term(neighbour=neighbour))


def test_the_remedies_for_rounded_positions_give_the_honeycomb_lattice():
    def hamiltonian(lattice):
        [point] = load({"model": {"lattice": lattice, "J": 0.2}} | EXPANSION).points
        return supercell(point.model, (3, 2)).hamiltonian

    for lattice in (
        ROUNDED | {"bonds": HONEYCOMB_BONDS},
        cell([[1, 0], [-0.5, 0.866]], [0, 0.5774]),
    ):
        assert hamiltonian(lattice) == hamiltonian("honeycomb")
        assert slips(lattice) == ({}, [])


@pytest.mark.parametrize(
    ("lattice", "codes"),
    [
        (cell([[1, 0], [0, 1.05]]), ["nearly-equal-lengths"]),
        (cell([[1]], [0.49]), ["nearly-equal-lengths"]),
        (cell([[1, 0], [0, 1.1]]), []),
        (cell([[1]], [0.45]), []),
    ],
)
def test_a_distorted_lattice_keeps_its_one_shortest_bond(lattice, codes):
    assert list(slips(lattice).warnings) == codes
    [point] = load({"model": {"lattice": lattice, "J": 0.2}} | EXPANSION).points
    assert len(point.model.bond_terms) == 1


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=list(LATTICES))
def test_a_named_lattice_typed_with_four_digits_is_clear_in_every_shell(lattice):
    typed = {"translations": lattice.translations, "sites": lattice.basis}
    typed = {key: np.round(vectors, 4).tolist() for key, vectors in typed.items()}
    assert slips(typed, term(), term(neighbour=6)) == ({}, [])


def test_a_stored_campaign_with_rounded_positions_still_reports_and_warns():
    store = Store.open("store", create=True)
    keep_campaign(store, parse({"model": {"lattice": ROUNDED, "J": 0.2}} | EXPANSION), 0)
    result = reduced_dataset(History(store).study(), Ledger(store))
    assert "nearly-equal-lengths" in json.loads(result.warnings.item())


def test_a_site_that_no_bond_reaches():
    lattice = cell([[2, 0]], [0.5, 0], [1, 1])
    assert "sites = [2]" in slips(lattice).warnings["site-without-bond"]
    assert not slips(lattice, term(), term(sites=[0, 2], strength=0)).warnings


def test_empty_bonds_are_free_spins_also_in_the_store():
    lattice = cell([[1]]) | {"bonds": []}
    result = solve(model={"lattice": lattice, "J": 0.1}, **EXPANSION, **EXACT)
    store = Store.open("store")
    for found in (result, reduced_dataset(History(store).study(), Ledger(store))):
        assert (found.omega.item(), found.energy_per_site.item()) == pytest.approx((2, -1))
    with pytest.raises(InputError, match="unclear which pairs neighbour = 2 means"):
        slips(lattice, term(neighbour=2))


def test_a_bond_from_both_ends_is_added_and_warned_of():
    terms = [FIELD, term(offset=[1]), term(offset=[-1])]
    result = solve(model={"lattice": "chain", "terms": terms}, **EXPANSION, **EXACT)
    assert result.omega.item() == pytest.approx(1.60026, abs=1e-5)
    [line] = warning_lines(result_of(result))
    assert "entries 2 and 3 both put XX on the bond { sites = [0, 0], offset = [1] }" in line


@pytest.mark.parametrize(
    ("lattice", "terms", "is_slip"),
    [
        ("chain", [term(), term()], True),
        ("chain", [term(), FIELD], True),
        ("chain", [term(), term(offset=[-1])], True),
        ("chain", [term("XY", offset=[1]), term("YX", offset=[-1])], True),
        ("ladder", [term(sites=[0, 1]), term(strength=0.2, sites=[1, 0])], True),
        ("chain", [term("XY", offset=[1]), term("XY", offset=[-1])], False),
        ("chain", [term(), term("YY"), term(neighbour=2)], False),
        ("chain", [term(), term(strength=0)], False),
        ("square", [term(), term(offset=[-1, 0])], False),
        ("ladder", [term(), FIELD | {"sites": [1]}], False),
    ],
)
def test_a_term_given_twice(lattice, terms, is_slip):
    assert list(slips(lattice, *terms).warnings) == ["term-given-twice"] * is_slip


def test_two_named_couplings_may_add_up_on_one_bond():
    terms = term(strength="J", offset=[1]), term(strength="K", offset=[1])
    assert not slips("chain", *terms, couplings={"J": 0.1, "K": 0.2}).warnings


@pytest.mark.parametrize(
    ("method", "needed"),
    [
        ({"cluster": {"cells": [3]}}, "cluster.cells = [4]"),
        ({"cluster": {"cells": [3], "periodic": True}}, "cluster.cells = [7]"),
        ({"wannier": {"sites": 3}}, "wannier.sites = 7"),
        ({"tangent": {"cells": [3]}}, "tangent.cells = [7]"),
    ],
)
def test_every_finite_study_names_a_dropped_bond_and_the_size_that_it_needs(method, needed):
    terms = [FIELD, term(), term(strength="K", neighbour=3)]
    model = {"lattice": "chain", "terms": terms, "couplings": {"K": [0, -0.05]}}
    result = solve(model=model, **method, solver={"method": "ed"})
    without, with_bond = map(json.loads, result.warnings.values)
    assert "bond-dropped" not in without
    assert "offset = [3]" in with_bond["bond-dropped"]
    assert needed in with_bond["bond-dropped"]
    assert all("bond-dropped" in text for text in tables(result_of(result)).values())


@pytest.mark.parametrize(
    ("lattice", "cells", "neighbour", "codes", "notes"),
    [
        ("square", [4, 1], 1, ["bond-dropped"], 0),
        ("square", [4, 2], 1, [], 1),
        ("square", [3, 3], 1, [], 0),
        ("kagome", [2, 2], 1, [], 0),
        ("chain", [4], 2, ["bonds-coincide"], 0),
        ("chain", [5], 2, [], 0),
    ],
)
def test_small_tori(lattice, cells, neighbour, codes, notes):
    found = slips(lattice, term(neighbour=neighbour), method={"tangent": {"cells": cells}})
    assert (list(found.warnings), len(found.notes)) == (codes, notes)


@pytest.mark.parametrize("periodic", [False, True])
def test_what_is_said_of_bonds_is_what_the_hamiltonian_holds(periodic):
    bonds = [Bond(0, end, step) for end in (0, 1) for step in ((1, 0), (2, 0), (-1, 1), (3, 2))]
    for cells in itertools.product(range(1, 5), range(1, 4)):
        extent = Extent(cells, periodic)
        for chosen in itertools.combinations(bonds, 2):
            model = Model(
                LATTICES["honeycomb"],
                (),
                tuple(("XX", bond, 1.0) for bond in chosen),
                Polarised((0, 0)),
                (1, 1),
            )
            strengths = [value for _, value in supercell(model, cells, periodic).hamiltonian.terms]
            kept = sum(not extent.drops(bond) for bond in chosen)
            assert bool(strengths) == bool(kept)
            assert not periodic or sum(strengths) == kept * math.prod(cells)
            assert bool(extent.coinciding(chosen)) == (max(strengths, default=0) > 1)
