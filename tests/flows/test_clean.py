"""`nlce clean` removes what dead writers left, and nothing else."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flows.clean import clean
from nlce.errors import InputError
from nlce.record import Record
from storage.encoding import group_file
from storage.store import Store
from tests.support import nlce

# It stops just before it commits, and goes on when it reads a line.
WRITER = """
import os, sys
from nlce.record import Record
from storage.store import Store

link, shelf = os.link, Store.open("store").shelf(sys.argv[1])

def wait_and_link(draft, target):
    if "new.0" in str(target):
        print(flush=True), input()
    link(draft, target)

os.link = wait_and_link
assert shelf.put("new", Record(facts={"n": 2}))
"""


@pytest.fixture(params=[1, 2])
def store(request):
    Path("store").mkdir()
    Path("store/zarr.json").write_bytes(
        group_file({"nlce_flow": {"format": request.param, "id": 1}})
    )
    store = Store.open("store")
    for shelf in (store.records, store.results):
        shelf.put("old", Record(facts={"n": 1}))
    return store


def files():
    return {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()}


def age(hours):
    for path in files():
        os.utime(path, (time.time() - 3600 * hours,) * 2)


def stalled_writer(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writer = subprocess.Popen([sys.executable, "-c", WRITER, folder], **pipes)
    writer.stdout.readline()
    return writer


@pytest.mark.parametrize("folder", ["records", "results"])
def test_what_a_killed_writer_left_goes_at_once(store, folder):
    before = files()
    with stalled_writer(folder) as writer:
        writer.send_signal(signal.SIGKILL)
    left = files()
    listed = clean("store", dry_run=True, quiet_hours=24)["removed"]
    assert sum(each["files"] for each in listed) == len(left) - len(before) > 0
    assert files() == left
    assert clean("store", dry_run=False, quiet_hours=24)["removed"] == listed
    assert files() == before


@pytest.mark.parametrize("folder", ["records", "results"])
def test_a_live_writer_keeps_its_files_however_long_it_stalls(store, folder):
    with stalled_writer(folder) as writer:
        age(100)
        found = clean("store", dry_run=False, quiet_hours=1)
        writer.communicate(b"\n")
    assert (bool(found["kept"]), found["removed"], writer.returncode) == (True, [], 0)
    assert store.shelf(folder).get("new").facts == {"n": 2}


def test_a_writer_elsewhere_counts_as_dead_only_after_a_long_silence(store):
    store.files.write("results/new.0123456789ab/zarr.json", b"{}")
    store.files.write("records/notes.txt", b"not ours")
    for hours, removed in ((23, []), (25, ["results/new.0123456789ab"])):
        age(hours)
        found = clean("store", dry_run=False, quiet_hours=24)
        assert [each["path"] for each in found["removed"]] == removed
    assert store.files.read("records/notes.txt")
    assert store.records.get("old")
    assert store.results.get("old")


def test_the_attempt_of_a_damaged_marker_stays(store, monkeypatch):
    monkeypatch.setattr("storage.leftovers.is_alive", lambda signed: False)
    Path("store/commits/results/old.0/zarr.json").write_text("{")
    assert clean("store", dry_run=False, quiet_hours=0)["removed"] == []


def test_only_the_checkpoints_of_solved_problems_go(store):
    for key in ("old", "unsolved"):
        for name in ("checkpoint-1", "job-1"):
            store.journal(key).put(name, Record())
    clean("store", dry_run=False, quiet_hours=24)
    assert store.journal("old").names() == ["job-1"]
    assert store.journal("unsolved").names() == ["checkpoint-1", "job-1"]


def test_a_missing_store_is_named_and_not_made():
    with pytest.raises(InputError, match="there is none"):
        clean("store", dry_run=False, quiet_hours=24)
    assert not Path("store").exists()


@pytest.mark.slow
def test_the_command_says_what_it_would_do():
    Store.open("store", create=True).files.write("records/.0123.draft", b"half")
    age(48)
    assert "Would remove 1 file" in nlce("clean", "store", "--dry-run").stdout
    assert "Removed 1 file" in nlce("clean", "store").stdout
