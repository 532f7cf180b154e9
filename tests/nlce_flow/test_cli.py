"""The command and the package, from a user's own folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import nlce_flow
from tests.support import nlce, nlce_json

TRAP = "raise SystemExit('the user’s own module was imported')"


def imports(*arguments):
    lines = nlce(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


@pytest.fixture
def crowded_folder(monkeypatch):
    Path("mes résultats/flows").mkdir(parents=True)
    monkeypatch.chdir("mes résultats")
    for name in ("flows/__init__.py", "tasks.py"):
        Path(name).write_text(TRAP)


@pytest.mark.slow
def test_the_main_job_beside_the_users_own_flows_and_tasks(crowded_folder):
    nlce("init")
    assert "cannot be written" in nlce("init", code=2).stderr
    small = "campaign.toml", "--set", "expansion.max_sites=4"
    assert {job["state"] for job in nlce_json("plan", *small)["jobs"]} == {"missing"}
    written = [path for path in Path("results").rglob("*") if path.is_file()]
    assert written == [Path("results/campaign/lattice.png")]
    assert not Path("results/campaign.zarr").exists()
    done = nlce("run", *small, "--workers", 1)
    assert "Tasks: 4 solved, 0 reused, 0 failed." in done.stdout
    assert [line[:5] for line in done.stderr.splitlines()] == [f"[{n}/4]" for n in (1, 2, 3, 4)]
    assert "4 finished, 0 failed, 0 missing" in nlce("status", "results/campaign.zarr").stdout
    [point] = nlce_json("report", "results/campaign.zarr")["points"]
    assert point["omega"][0][0] == pytest.approx(1.0104080, abs=1e-4)
    assert point == json.loads(Path("results/campaign/result.json").read_text())["points"][0]


def test_a_script_that_shadows_a_package_is_told_so(crowded_folder):
    done = subprocess.run(
        [sys.executable, "-c", "import nlce_flow"], capture_output=True, text=True
    )
    assert "shadows nlce-flow's own package 'flows'" in done.stderr


@pytest.mark.slow
def test_only_what_is_needed_is_imported():
    assert not imports("--help") & {"numpy", "pydantic", "prefect"}
    nlce("init")
    loaded = imports("run", "campaign.toml", "--inline", "--set", "expansion.max_sites=2")
    assert "zarr" in loaded
    assert not loaded & {"qiskit", "qiskit_aer", "qiskit_ibm_runtime", "prefect"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "absent.toml", "--json"), "absent.toml: cannot be read"),
        (("report", "absent.zarr"), "store: there is none"),
        (("run", "absent.toml", "--workers", 0), "--workers"),
    ],
)
def test_bad_input_has_exit_code_2(arguments, message):
    done = nlce(*arguments, code=2)
    assert message in done.stderr
    assert not done.stdout


@pytest.mark.slow
def test_an_ascii_locale_spells_out_symbols_and_finds_the_same_store():
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    nlce("init", "größe-ω.toml", env=plain)
    small = "größe-ω.toml", "--set", "expansion.max_sites=2", "--set", "solver.method=ed"
    shown = nlce("run", *small, "--inline", env=plain).stdout
    assert shown.isascii()
    title, header, _, row, *_ = shown.splitlines()
    assert title == "grosse-omega"
    assert "omega(Gamma)" in header
    assert len(header) == len(row)
    assert r"In results/gr\xf6\xdfe-\u03c9: " in shown
    assert {job["state"] for job in nlce_json("plan", *small)["jobs"]} == {"finished"}


def test_the_public_names():
    assert [getattr(nlce_flow, name).__name__ for name in nlce_flow.__all__] == [
        "EffectiveHamiltonian",
        "InputError",
        "WorkFailedError",
        "campaign_flow",
        "effective_hamiltonian",
        "fit_campaign",
        "run_campaign",
    ]


@pytest.mark.slow
def test_a_campaign_may_come_through_a_pipe():
    text = '[model]\nlattice = "chain"\nJ = 0.1\n[expansion]\nmax_sites = 2\n'
    assert len(nlce_json("plan", "/dev/stdin", input=text)["jobs"]) == 2
