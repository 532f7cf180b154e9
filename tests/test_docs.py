"""The manual's snippets and notebook run, its links lead somewhere, and its campaigns are valid."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from flows.campaign_page import reference_page
from flows.reading import load
from flows.studies.kinds import study_of
from flows.studies.ledger import Ledger
from storage.store import Store
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def jobs_of(file):
    return study_of(load(file)).all_jobs(Ledger(Store.open("nothing")))


def output_of(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr
    return done.stdout


def page_case(page):
    """A page is slow to test if it has commands or Python to run."""
    runs_code = {"bash", "python"} & dict(BLOCK.findall(page.read_text())).keys()
    return pytest.param(page, id=page.name, marks=pytest.mark.slow if runs_code else ())


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES])
def test_page(page):
    """A page's Python blocks are one script, and a text block after one of them is its output."""
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(((?!https?:)[^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    script, outputs, previous = "", [], None
    for language, code in BLOCK.findall(text):
        if language == "toml":
            file = Path(named[1] if (named := re.match(r"# (\S+\.toml)\n", code)) else "block.toml")
            file.write_text(code)
            assert jobs_of(file)
        elif language == "bash":
            output_of("bash", "-ec", code)
        elif language == "python":
            script += code
        elif language == "text" and previous == "python":
            outputs.append(code)
        previous = language
    printed = output_of(sys.executable, "-c", script) if script else ""
    for output in outputs:
        assert output in printed


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("examples/**/*.toml")), ids=lambda file: file.stem
)
def test_example_is_valid(file):
    assert jobs_of(file)


def test_reference_page_is_current():
    assert (ROOT / "docs/campaign-file.md").read_text() == reference_page(), "run `make docs`"


def test_readme_shows_the_campaign_that_make_runs():
    shown = tomllib.loads(dict(BLOCK.findall((ROOT / "README.md").read_text()))["toml"])
    assert shown == tomllib.loads((ROOT / "examples/square.toml").read_text())


@pytest.mark.slow
def test_notebook_runs(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the notebook's outputs"
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # The kernel listens on sockets in the test's folder, and on no port.
    kernel = AsyncKernelManager(transport="ipc", ip="kernel")
    NotebookClient(notebook, kernel, timeout=300).execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
