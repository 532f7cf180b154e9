import errno
import json
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from nlce.record import Record
from storage.files import files_at
from storage.shelf import Shelf

RECORD = Record(
    {"matrix": np.array([[1, 2j], [-2j, 0]]), "zeros": np.zeros(3), "empty": np.zeros((0, 2))},
    {"seed": np.int64(3), "label": "2×2"},
)
FILES = [
    "records/*/matrix/c/0/0",
    "records/*/zeros/c/0",
    "records/*/matrix/zarr.json",
    "records/*/zarr.json",
    "commits/records/*/zarr.json",
]
DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "emptied": lambda path: path.write_bytes(b""),
    "altered": lambda path: path.write_bytes(
        (data := path.read_bytes())[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    ),
    "missing": Path.unlink,
}


@pytest.fixture
def shelf(tmp_path):
    return Shelf(files_at(str(tmp_path)), "records")


@pytest.fixture(params=["folder", "url"])
def any_shelf(request, shelf):
    url = f"memory://{uuid.uuid4().hex}"
    return shelf if request.param == "folder" else Shelf(files_at(url), "records")


def test_a_record_comes_back_as_it_was(any_shelf):
    assert any_shelf.get("key") is None
    assert any_shelf.put("key", RECORD)
    found = any_shelf.get("key")
    assert found.facts == RECORD.facts
    np.testing.assert_equal(found.arrays, RECORD.arrays)
    assert any_shelf.get("key", without=("matrix",)).arrays.keys() == {"zeros", "empty"}


def test_the_first_commit_counts(any_shelf):
    assert any_shelf.put("key", Record(facts={"n": 1}))
    assert not any_shelf.put("key", Record(facts={"n": 2}))
    assert any_shelf.get("key").facts == {"n": 1}


def test_discarding_leaves_the_others(any_shelf):
    for name in ("a", "a.b", "ab"):
        any_shelf.put(name, RECORD)
    any_shelf.discard(["a"])
    assert [name for name in any_shelf.names() if any_shelf.get(name)] == ["a.b", "ab"]


def test_one_of_many_overlapping_attempts_wins(shelf):
    with ThreadPoolExecutor(8) as pool:
        won = list(pool.map(lambda n: shelf.put("key", Record(facts={"n": n})), range(32)))
    assert sum(won) == 1
    assert shelf.get("key").facts == {"n": won.index(True)}
    assert len(list(Path().glob("records/key.*"))) == 1


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", FILES)
def test_damage_is_found_and_can_be_repaired(shelf, pattern, damage):
    shelf.put("key", RECORD)
    [path] = Path().glob(pattern)
    DAMAGE[damage](path)
    assert shelf.get("key") is None
    assert shelf.put("key", RECORD)
    np.testing.assert_equal(shelf.get("key").arrays, RECORD.arrays)


def test_a_marker_that_lost_a_chunk_does_not_give_zeros(shelf):
    shelf.put("key", RECORD)
    path = Path("commits/records/key.0/zarr.json")
    marker = json.loads(path.read_text())
    del marker["attributes"]["sha256"]["matrix/c/0/0"]
    path.write_text(json.dumps(marker))
    assert shelf.get("key") is None


@pytest.mark.parametrize("room", range(12))
def test_a_disk_that_fills_up_commits_nothing(shelf, monkeypatch, room):
    write, written = Path.write_bytes, []

    def write_until_full(path, data):
        written.append(path)
        if len(written) <= room:
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("zarr.json").touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_until_full)
        try:
            stored = shelf.put("key", RECORD)
        except OSError:
            stored = False
    assert (shelf.get("key") is not None) == stored == (len(written) <= room)
    assert not list(Path().rglob("*.draft"))
    assert shelf.put("key", RECORD) != stored


def test_a_file_system_without_hard_links(shelf, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert shelf.put("key", RECORD)
    assert not shelf.put("key", Record())
    assert shelf.get("key").facts == RECORD.facts
