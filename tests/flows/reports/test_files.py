"""The files of a report hold the result's numbers."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from flows.engine.preparation import prepare_run
from flows.reading import result_of
from flows.report import report
from flows.reports.summary import summary_table, with_error
from nlce_flow import run_campaign
from tests.support import solve

CHAIN = {"lattice": "chain", "J": [0.2, 0.4]}


def rows(name):
    with Path("out", name).open(newline="") as file:
        return list(csv.DictReader(file))


def run(**tables):
    result = run_campaign({"model": CHAIN} | tables, store="store", out="out", inline=True)
    return result, json.loads(Path("out/result.json").read_text())


@pytest.mark.slow
def test_an_expansion():
    tables = {"expansion": {"max_sites": 4}, "output": {"k_over_pi": [[0], [1]]}}
    result, document = run(**tables)
    assert [point["omega"] for point in document["points"]] == result.omega.values.tolist()
    table = rows("dispersion.csv")
    assert [float(row["omega"]) for row in table] == result.omega.values.ravel().tolist()
    assert [(row["J"], row["k_over_pi_1"]) for row in table] == [
        (coupling, k) for coupling in ("0.2", "0.4") for k in "01"
    ]
    hops = [row for row in rows("hopping.csv") if row["J"] == "0.4"]
    at_pi = sum(float(row["hopping_real"]) * (-1) ** int(row["hopping_offset_1"]) for row in hops)
    assert at_pi == pytest.approx(result.omega.values[1, 1, 0])


@pytest.mark.slow
def test_a_later_report_removes_its_own_stale_files_and_no_others():
    run(expansion={"max_sites": 2})
    Path("out/mine.png").touch()
    document = run(expansion={"max_sites": 2}, solver={"cost": "energy"})[1]
    assert document["points"][0]["omega"] is None
    assert "dispersion.png" not in document["files"]
    left = {path.name for path in Path("out").iterdir()}
    assert left == {*document["files"], "result.json", "mine.png"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "figures"),
    [
        ({"cluster": {"cells": [3]}}, {"spectrum", "deviation"}),
        ({"wannier": {"sites": 4, "restarts": 1}}, {"dispersion", "wannier-state", "sweep"}),
        ({"tangent": {"cells": [4]}}, {"levels", "structure-factor", "sweep"}),
    ],
)
def test_each_kind_draws_its_figures(tables, figures):
    result, document = run(name=r"$\bad{ 名前", **tables)
    assert [point["ground_energy"] for point in document["points"]] == list(result.ground_energy)
    assert {path.stem for path in Path("out").glob("*.png")} == figures
    for path in Path("out").glob("*.png"):
        with Image.open(path) as image:
            assert np.asarray(image).std() > 10


@pytest.mark.slow
def test_a_ring_over_an_expansion():
    run(name="ring", wannier={"sites": 4}, solver={"method": "ed"})
    run(name="line", expansion={"max_sites": 3}, solver={"method": "ed"})
    reduced, tasks = report("store", out="out", overlays=["ring"])
    assert reduced.dataset.attrs["name"] == "line"
    assert reduced.files[0].name == "overlay.png"
    assert tasks["failed"] == 0


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.08434, 0.00204, "1.0843(21)"),
        (-12.3456, 3.2, "-12.3(32)"),
        (0.5, np.nan, "0.500000(?)"),
        (np.nan, np.nan, "–"),
        (1.08434e-11, 2.1e-14, "1.0843(21)e-11"),
        (-1.08434e12, 2.04e9, "-1.0843(21)e+12"),
        (1234.5, 230, "1234(230)"),
        (1.8e-11, np.nan, "1.80000(?)e-11"),
        (1.8e-11, 1e-27, "1.800000000e-11"),
        (1.8, 1e-15, "1.800000000"),
        (-1e-5, 0.3, "0.00(30)"),
        (0.0, 0.0, "0"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(("unit", "power"), [(1e-11, "e-11"), (1e11, "e+11")])
def test_the_table_has_the_same_digits_in_any_unit(unit, power):
    def row(field):
        model = {"lattice": "chain", "h": field, "J": float(f"{field / 10:.3g}")}
        result = solve(model=model, expansion={"max_sites": 4}, solver={"method": "ed"})
        result["gap_extrapolated"] = result.gap
        result["gap_extrapolated_error"] = "point", [2e-4 * field]
        return summary_table(result_of(result))[1][1:]

    plain = row(1.0)
    assert plain[-1] == "1.80002(20)"
    assert row(unit) == [cell + power for cell in plain]


@pytest.mark.slow
def test_a_model_without_named_couplings():
    terms = [{"pauli": "Z", "strength": -1}, {"pauli": "XX", "strength": -0.3}]
    document = run(model={"lattice": "chain", "terms": terms}, expansion={"max_sites": 3})[1]
    assert document["points"][0]["couplings"] == {}
    assert float(rows("points.csv")[0]["gap"]) == pytest.approx(1.4, abs=0.01)


@pytest.mark.parametrize(
    "tables",
    [
        {"expansion": {"max_sites": 2}},
        {"cluster": {"cells": [2]}},
        {"wannier": {"sites": 4}},
        {"tangent": {"cells": [4]}},
    ],
)
def test_a_store_without_records_reports_no_number(tables):
    prepare_run({"model": CHAIN} | tables, store="store")
    reduced, tasks = report("store", out="out")
    assert tasks["reused"] == 0
    assert {cell for row in summary_table(reduced.result)[1:] for cell in row[1:]} == {"–"}


@pytest.mark.slow
def test_a_rerun_draws_only_figures_that_are_missing_or_show_another_result(monkeypatch):
    from flows.reports import writing
    from nlce_flow import run_campaign

    drawn, rendered = [], writing.rendered
    monkeypatch.setattr(writing, "rendered", lambda *given: drawn.append(1) or rendered(*given))

    def draws(J):
        drawn.clear()
        tables = {"model": {"lattice": "chain", "J": J}, "cluster": {"cells": [2]}}
        run_campaign(tables | {"solver": {"method": "ed"}}, store="store", out="out", inline=True)
        return bool(drawn)

    assert [draws([0.1, 0.2]), draws([0.1, 0.2]), draws([0.1, 0.3])] == [True, False, True]
    next(Path("out").glob("*.png")).unlink()
    assert draws([0.1, 0.3])
