"""A new kind of study needs its own folder and one line, and nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import flows.studies
from flows.studies import kinds
from nlce_flow.cli import app

TOY = '[model]\nlattice = "chain"\nJ = 0.5\n[toy]\nlength = [1, 2]\n'


def nlce(*arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_a_toy_kind_has_every_command(monkeypatch):
    beside_the_others = [*flows.studies.__path__, str(Path(__file__).with_name("toy_kind"))]
    monkeypatch.setattr(flows.studies, "__path__", beside_the_others)
    monkeypatch.setattr(kinds, "FOLDERS", [*kinds.FOLDERS, "toy"])
    Path("toy.toml").write_text(TOY)

    assert "0 of 2 tasks are in the store" in nlce("plan", "toy.toml")
    result = json.loads(nlce("run", "toy.toml", "--inline", "--json"))
    assert (result["kind"], result["tasks"]["solved"]) == ("toy", 2)
    energies = [point["ground_energy"] for point in result["points"]]
    assert energies == pytest.approx([-1, -((4 + 0.5**2) ** 0.5)])
    assert "2 finished, 0 failed, 0 missing" in nlce("status", "results/toy.zarr")
    shown = nlce("report", "results/toy.zarr")
    assert "ground energy" in shown
    assert "-2.06155" in shown
    header, first, _ = Path("results/toy/points.csv").read_text().splitlines()
    assert (header, first) == ("h,J,hl,length,ground_energy,warnings", "1,0.5,0,1,-1,")


@pytest.mark.slow
def test_the_kinds_load_without_the_slow_libraries():
    code = """
import importlib, sys, flows.status, flows.campaign_page
for name in flows.studies.kinds.FOLDERS:
    importlib.import_module(f"flows.studies.{name}.definition")
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "flows.studies.tangent.figures" in loaded
    assert not loaded & {"matplotlib", "prefect", "qiskit", "xarray", "zarr", "dask"}
