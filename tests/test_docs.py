"""The manual's commands and snippets run, its links lead somewhere, and its campaigns are valid."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from flows.campaign_page import reference_page
from flows.reading import load
from flows.studies.kinds import study_of
from flows.studies.ledger import Ledger
from storage.store import Store
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])


def jobs_of(file):
    return study_of(load(file)).all_jobs(Ledger(Store.open("nothing")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(((?!https?:)[^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            file = Path(named[1] if (named := re.match(r"# (\S+\.toml)\n", code)) else "block.toml")
            file.write_text(code)
            assert jobs_of(file)
        elif language in ("bash", "python"):
            command = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", code]
            done = subprocess.run(
                command, capture_output=True, text=True, env=os.environ | {"PATH": path}
            )
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("examples/**/*.toml")), ids=lambda file: file.stem
)
def test_example_is_valid(file):
    assert jobs_of(file)


def test_reference_page_is_current():
    assert (ROOT / "docs/campaign-file.md").read_text() == reference_page(), "run `make docs`"
