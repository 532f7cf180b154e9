"""Figures name their model, label only what varies, and come in the formats that are asked for."""

import json
from pathlib import Path

import numpy as np
import pytest

from flows.reading import result_of
from flows.report import report
from flows.reports.overlay import overlay_figure
from flows.reports.summary import summary_table
from flows.reports.writing import figures, rendered
from nlce.errors import InputError
from nlce_flow import run_campaign
from tests.magnets import ladder
from tests.support import solve

CHAIN = {"lattice": "chain", "J": 0.3}
EXACT = {"expansion": {"max_sites": 3}, "solver": {"method": "ed"}}


def drawn(figure, **tables):
    return dict(figures(result_of(solve(**tables))))[figure]


def legend(figure):
    box = figure.axes[0].get_legend()
    return box and [text.get_text() for text in box.get_texts()]


def test_the_title_has_what_is_fixed_and_the_legend_what_varies():
    model = {"lattice": "square", "J": 0.1}
    figure = drawn(
        "dispersion", model=model, expansion={"max_sites": 2}, solver={"method": ["vqe", "ed"]}
    )
    assert figure.get_suptitle().splitlines() == [
        "Transverse-field Ising model, square lattice",
        "$h$ = $1$, $J$ = $0.1$; clusters of up to 2 sites",
    ]
    assert legend(figure) == ["VQE", "exact"]
    assert legend(drawn("dispersion", model=model, **EXACT)) is None


def test_the_structure_factor_shows_a_last_point_that_has_fewer_bands():
    model = ladder(0.1, field=[0, 0, "h"], couplings={"h": [0, 2]})
    tables = EXACT | {"expansion": {"max_sites": 4}}
    assert "2" in drawn("structure-factor", model=model, **tables).axes[0].get_title()


def test_warnings_stand_on_the_figure():
    figure = drawn("dispersion", model=CHAIN | {"J": [0.1, 1.5]}, **EXACT)
    assert "Warning, beyond polarised phase: $J$ = $1.5$" in figure.get_supxlabel()


@pytest.mark.slow
def test_long_labels_and_warnings_stay_inside_the_figure():
    solver = {
        "cost": "energy",
        "ansatz": "qca",
        "generators": [1, 2, 3, 5],
        "hierarchy": ["pertQCA", "2-locQCA", "locQCA"],
        "gate_order": ["parent", "priority"],
        "restarts": 0,
    }
    figure = drawn("deviation", model=CHAIN, cluster={"cells": [6]}, solver=solver)
    assert "2-locQCA, priority order" in legend(figure)
    assert "inaccurate circuit: " in figure.get_supxlabel()
    figure.draw_without_rendering()
    for part in (figure.axes[0].get_legend(), *figure.texts):
        assert figure.bbox.containsx(part.get_window_extent().x1)


@pytest.mark.parametrize("name", [r"$\bad{ 名前", "_a $ b $", "ends with \\"])
def test_names_stay_text_beside_symbols(name, caplog):
    terms = [
        {"pauli": "Z", "strength": -1e-7, "sites": [0]},
        {"pauli": "XX", "strength": "-2.5e-8*K_a_b", "neighbour": 2},
    ]
    model = {"lattice": "chain", "terms": terms, "couplings": {"K_a_b": [0.1, 0.2]}}
    figure = overlay_figure([result_of(solve(name=name, model=model, **EXACT))])
    assert "$K_a_b$" in figure.get_suptitle()  # between two pieces of mathtext
    assert legend(figure)[0].strip() == name.replace("$", r"\$") + ": K_a_b = $0.1$"
    assert rendered(figure, "png").startswith(b"\x89PNG")
    assert not [record for record in caplog.records if record.name == "matplotlib.mathtext"]


@pytest.mark.parametrize(
    ("output", "columns"), [({}, range(600, 640)), ({"k_over_pi": [0, 1]}, [2])]
)
def test_the_structure_factor_is_filled_in_only_between_close_momenta(output, columns):
    [mesh] = drawn("structure-factor", model=CHAIN, output=output, **EXACT).axes[0].collections
    assert np.count_nonzero(mesh.get_array().count(axis=0)) in columns


def test_the_structure_factor_counts_momentum_from_the_ground_state():
    """The ground state of six spins has k = π, and the antiferromagnet's peak is at π too."""
    model = {"lattice": "chain", "name": "heisenberg"}
    figure = drawn("structure-factor", model=model, tangent={"cells": [6]}, solver={"method": "ed"})
    peaks = figure.axes[0].collections[0].get_array().max(axis=0)
    assert peaks.argmax() == len(peaks) - 1
    assert peaks[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_formats_on_request():
    def figure_files():
        return {path.name for path in Path("out").glob("dispersion.*")} - {"dispersion.csv"}

    tables = {"model": CHAIN, "output": {"figure_formats": ["PDF", "svg"]}} | EXACT
    run_campaign(tables, store="store", out="out", inline=True)
    assert figure_files() == {"dispersion.pdf", "dispersion.svg"}
    assert Path("out/dispersion.pdf").read_bytes().startswith(b"%PDF")
    assert b"<svg" in Path("out/dispersion.svg").read_bytes()
    report("store", out="out", figure_formats=["png"])
    assert figure_files() == {"dispersion.png"}
    assert "dispersion.png" in json.loads(Path("out/result.json").read_text())["files"]
    with pytest.raises(InputError, match=r"--figure-format: 'pfd' .* did you mean pdf"):
        report("store", out="out", figure_formats=["pfd"])
    with pytest.raises(InputError, match=r"output\.figure_formats"):
        run_campaign(tables | {"output": {"figure_formats": ["jpg"]}}, inline=True)


def test_the_wannier_summary_shows_errors():
    dataset = solve(model=CHAIN, wannier={"sites": 4}, solver={"method": "ed"})
    dataset["mean_omega_error"][0, 0], dataset["weight_error"][0, 0] = 0.021, 0.0034
    header, row = summary_table(result_of(dataset))
    assert header[-2:] == ["mean ω", "weight"]
    assert [cell[-4:] for cell in row[-2:]] == ["(21)", "(34)"]
