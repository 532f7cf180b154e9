"""Magnets that get a warning, a note or a refusal."""

import pytest

from nlce.errors import InputError
from tests.flows.studies.magnet_support import codes, expand
from tests.magnets import (
    ORDERED,
    alternating_chain,
    bilayer,
    bond,
    ladder,
    spin_one,
    xxz,
)
from tests.support import solve


@pytest.mark.parametrize(("field", "is_ordered"), [(1.3, True), (1.7, False)])
def test_order_that_only_the_mean_field_has_is_warned_of(field, is_ordered):
    # The square Ising model orders below a field of 1.522, and in mean-field theory below 2.
    model = xxz("square", 0, -1.0, field=[field, 0, 0])
    result = expand(model, 6, ORDERED | {"cell": [[1, 0], [0, 1]]})
    assert ("beyond-polarised-phase" not in codes(result)) == is_ordered


@pytest.mark.parametrize(("D", "is_lower"), [(-2.0, False), (-8.0, True)])
def test_a_spin_turned_by_two_steps_below_the_magnon_is_noted(D, is_lower):
    # One step costs 4 - D in the mean field, and two steps cost 8.
    result = expand(spin_one("square", D), 4, ORDERED | {"cell": [[1, 1], [1, -1]]})
    assert ("costs only 8 " in result.attrs["notes"]) == is_lower


@pytest.mark.parametrize(
    ("model", "sites", "reference", "code"),
    [
        (xxz("chain", 0.2), 6, ORDERED, "domain-walls"),
        (xxz("chain", 0.0, -1.0, field=[0.2, 0, 0]), 4, ORDERED, "domain-walls"),
        (xxz("square", 1.0), 4, ORDERED, "gapless-order"),
        (xxz("square", 1.0, 0.5), 4, ORDERED, "gapless-order"),
        (alternating_chain(1.0, 1.0), 12, {"groups": [[0, 1]]}, "beyond-polarised-phase"),
        (spin_one("chain", 0.5), 7, {}, "beyond-polarised-phase"),
        (xxz("chain", 1.0, field=[0, 0, 1.5]), 4, {}, "negative-gap"),
        (ladder(0.2, anisotropy={"D": 1.0}), 4, {}, "idle-anisotropy"),
    ],
)
def test_a_reference_that_cannot_work_is_warned_of(model, sites, reference, code):
    assert code in codes(expand(model, sites, reference))


def test_a_crossing_that_the_expansion_cannot_see_is_warned_of():
    # With equal legs and diagonals, rung singlets are exact. Rung triplets win beyond leg = 0.714.
    def frustrated(leg):
        model = ladder(leg)
        return model | {"exchange": [*model["exchange"], bond(leg, 0, 1, 1), bond(leg, 1, 0, 1)]}

    below, beyond = (expand(frustrated(leg), 8, {"groups": [[0, 1]]}) for leg in (0.6, 0.8))
    assert not codes(below)
    assert "a bound state" in below.attrs["notes"]
    assert "not-the-ground-state" in codes(beyond)


@pytest.mark.parametrize(
    ("model", "reference", "tables", "message"),
    [
        (xxz("chain", 1.0), {}, {}, "reference: the spin on site 0 has a degenerate .*gapless"),
        (
            ladder(0.2, -1.0),
            {"groups": [[0, 1]]},
            {},
            r"reference: the unit \[0, 1\] has a degenerate",
        ),
        (xxz("chain", 0.0, 0.0), ORDERED, {}, "reference.ordered: .*even in the mean field"),
        (ladder(0.2, spin=0.7), {}, {}, "model.spin: a spin is a multiple of 1/2"),
        (ladder(0.2, anisotropy=4), {}, {}, "model.anisotropy: .*{ D = 4 }"),
        (ladder(0.2, spin=3), {}, {}, "model.spin: .*to 2.5"),
        (ladder(0.2, spin=[1, 1, 1]), {}, {}, "model.spin: .*each of the cell's 2 sites"),
        (ladder(0.2, energy_unit="eV"), {}, {}, "model.energy_unit: .*did you mean meV"),
        (ladder(0.2, field=[0, 1]), {}, {}, "model.field: expected three components"),
        (ladder(0.2, field=[0, 0, 1], g=2), {}, {}, "model.g: .*needs model.energy_unit"),
        (ladder([0.1, 0.2]), {}, {}, "model.exchange.J: .*give its values in model.couplings"),
        (ladder("leg"), {}, {}, "model.exchange: leg is not in model.couplings"),
        (ladder(0.2, J=1), {}, {}, "model.J: cannot stand beside exchange"),
        ({"lattice": "chain", "J": 1, "spin": 1}, {}, {}, "model.spin: .*`exchange`"),
        (ladder(0.2), {"groups": [[0, 1], [1]]}, {}, "reference.groups: site 1 is listed twice"),
        (ladder(0.2), {"groups": [[0, 2]]}, {}, "reference.groups: the cell has no site 2"),
        (ladder(0.2), {"flavours": 2}, {}, "reference.flavours: .*take 3"),
        (xxz("square", 0.3), {"cell": [[2, 0], [0, 2]]}, {}, "reference.cell: .*ordered = true"),
        (
            xxz("square", 0.3),
            ORDERED | {"cell": [[1, 1], [2, 2]]},
            {},
            "reference.cell: .*independent",
        ),
        (
            xxz("square", 0.3),
            ORDERED | {"directions": [[0, 0, 1]] * 2},
            {},
            "reference.directions: ",
        ),
        (ladder(0.2), {}, {"solver": {"ansatz": "qca"}}, 'solver.ansatz: .*use "hva"'),
        (spin_one("chain", 4.0), {}, {"max_sites": 40}, "expansion.max_sites: .*any memory"),
        (
            spin_one("chain", 4.0),
            {},
            {"max_sites": 16, "solver": {}},
            r"expansion.max_sites: .*\(32 qubits\)",
        ),
        (bilayer(0.2), {}, {"max_sites": 24, "compute": {"memory_gb": 0.5}}, "GB of memory"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(model, reference, tables, message, tmp_path):
    tables = {"max_sites": 4} | tables
    with pytest.raises(InputError, match=message):
        expand(model, reference=reference, **tables)
    assert not (tmp_path / "store").exists()


def test_a_single_cluster_says_that_it_would_cut_the_dimers():
    with pytest.raises(InputError, match="a cell that holds each dimer whole"):
        solve(model=alternating_chain(0.3, 1.0), cluster={"cells": [3]})


def test_rings_take_spins_one_half_in_the_exchange_form_and_no_others():
    tables = {"tangent": {"cells": [4]}, "solver": {"method": "ed"}}
    assert solve(model=xxz("chain", 1.0), **tables)["ground_energy"].item() == pytest.approx(-2)
    with pytest.raises(InputError, match=r"model.spin: \[tangent\] takes spins-1/2 only"):
        solve(model=spin_one("chain", 4.0), **tables)


def test_a_periodic_cluster_that_frustrates_the_order_is_refused():
    with pytest.raises(InputError, match="does not close around this periodic cluster"):
        solve(
            model=xxz("square", 0.3), reference=ORDERED, cluster={"cells": [3, 2], "periodic": True}
        )
