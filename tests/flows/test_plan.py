"""`nlce plan` shows the bonds that it found, and its warnings, before any work."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from flows.campaign.bonds import describe_bonds
from flows.plan import describe_plan
from flows.reading import load
from flows.reports.lattice_figure import lattice_figure
from nlce_flow._display import show_plan

TERMS = [
    {"pauli": "Z", "strength": -1},
    {"pauli": "XX", "strength": "-0.5*K", "neighbour": 3},
    {"pauli": "XX", "strength": -0.2},
    {"pauli": "XY", "strength": 0.1, "offset": [-1]},
]
CAMPAIGN = {
    "name": r"../$\bad{ 名前",
    "model": {"lattice": "chain", "terms": TERMS, "couplings": {"K": [0, 0.2]}},
    "cluster": {"cells": [3]},
}


def test_bonds_warnings_and_the_figure(capsys):
    plan = describe_plan(CAMPAIGN, None, ())
    near, far = plan["bonds"]
    assert (near["sites"], near["offset"], near["length"]) == ([0, 0], [1], 1)
    assert [(c["pauli"], c["values"]) for c in near["couplings"]] == [("XX", [-0.2]), ("YX", [0.1])]
    assert far["couplings"] == [{"pauli": "XX", "strength": "-0.5*K", "values": [0, -0.1]}]
    assert [(w["code"], w["points"]) for w in plan["warnings"]] == [("bond-dropped", ["K=0.2"])]
    figure = Path("results/bad-名前/lattice.png")
    assert sorted(Path().rglob("*")) == [Path("results"), figure.parent, figure]
    with Image.open(plan["figure"]) as image:
        assert np.asarray(image).std() > 10
    show_plan(plan)
    shown = capsys.readouterr().out
    for part in ("XX: -0.5*K = -0.1 to 0", str(figure), "Warning: K=0.2: with cluster.cells = [3]"):
        assert part in shown


@pytest.mark.parametrize("out", ["taken/below", "folder"])
def test_a_plan_needs_no_folder_that_can_be_written(out):
    Path("taken").touch()
    Path("folder/lattice.png").mkdir(parents=True)
    plan = describe_plan(CAMPAIGN, None, (), out)
    assert plan["figure"] is None
    assert plan["notes"][-1].startswith("The lattice is not drawn")
    assert [path.name for path in Path("folder").iterdir()] == ["lattice.png"]


@pytest.mark.parametrize(("name", "bonds"), [("ladder", 3), ("kagome", 6), ("cubic", 3)])
def test_the_figure_has_each_bond_of_the_cell_in_bold(name, bonds):
    model = load({"model": {"lattice": name, "J": 0.2}, "expansion": {"max_sites": 3}}).model
    [axes] = lattice_figure(name, model.geometry, describe_bonds(model)).axes
    assert sum(line.get_linewidth() > 2 for line in axes.lines) == bonds
    assert {str(site) for site in range(model.geometry.cell_sites)} <= {
        text.get_text() for text in axes.texts
    }
