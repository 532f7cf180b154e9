import errno
import json
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from nlce.record import Record
from storage.encoding import decode, decode_with_zarr, encode
from storage.folder_shelf import FolderShelf
from storage.store import files_at
from storage.zip_shelf import ZipShelf

RECORD = Record(
    {"matrix": np.array([[1, 2j], [-2j, 0]]), "zeros": np.zeros(3), "empty": np.zeros((0, 2))},
    {"seed": np.int64(3), "label": "2×2"},
)
FILES = {
    "records/*/matrix/c/0/0": FolderShelf,
    "records/*/zeros/c/0": FolderShelf,
    "records/*/matrix/zarr.json": FolderShelf,
    "records/*/zarr.json": FolderShelf,
    "commits/records/*/zarr.json": FolderShelf,
    "records/key.0.zip": ZipShelf,
}
DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "emptied": lambda path: path.write_bytes(b""),
    "altered": lambda path: path.write_bytes(
        (data := path.read_bytes())[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    ),
    "missing": Path.unlink,
}


@pytest.fixture(params=[FolderShelf, ZipShelf])
def shelf(request, tmp_path):
    return request.param(files_at(str(tmp_path)), "records")


@pytest.fixture(params=["folder", "url"])
def any_shelf(request, shelf):
    url = f"memory://{uuid.uuid4().hex}"
    return shelf if request.param == "folder" else type(shelf)(files_at(url), "records")


def test_a_record_comes_back_as_it_was(any_shelf):
    assert any_shelf.get("key") is None
    assert any_shelf.put("key", RECORD)
    found = any_shelf.get("key")
    assert found.facts == RECORD.facts
    np.testing.assert_equal(found.arrays, RECORD.arrays)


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
def test_damage_is_found_and_can_be_repaired(tmp_path, pattern, damage):
    shelf = FILES[pattern](files_at(str(tmp_path)), "records")
    shelf.put("key", RECORD)
    [path] = Path().glob(pattern)
    DAMAGE[damage](path)
    assert shelf.get("key") is None
    assert shelf.put("key", RECORD)
    np.testing.assert_equal(shelf.get("key").arrays, RECORD.arrays)


def test_no_byte_of_a_zip_can_change_unnoticed_and_no_zip_can_stand_for_another(tmp_path):
    shelf, path = ZipShelf(files_at(str(tmp_path)), "records"), Path("records/key.0.zip")
    shelf.put("key", RECORD)
    data = path.read_bytes()
    Path("records/other.0.zip").write_bytes(data)
    assert shelf.get("other") is None
    for at in range(0, len(data), 7):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        assert shelf.get("key") is None


def test_zarr_opens_a_zipped_record(tmp_path):
    ZipShelf(files_at(str(tmp_path)), "records").put("key", RECORD)
    with zarr.storage.ZipStore("records/key.0.zip") as archive:
        group = zarr.open_group(archive, mode="r")
        assert dict(group.attrs) == RECORD.facts
        np.testing.assert_equal({name: array[...] for name, array in group.arrays()}, RECORD.arrays)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    arrays(
        st.sampled_from(["?", "u1", "i4", ">i8", "u8", "f4", "f8", "c16"]),
        array_shapes(min_side=0, max_side=40),
    )
)
def test_an_array_is_encoded_as_zarr_reads_it(array):
    group = encode(Record({"array": array.T}))
    for found in (decode(group).arrays["array"], decode_with_zarr(group, "array")):
        np.testing.assert_array_equal(found, array.T)
        assert found.dtype.name == array.dtype.name


def test_two_writers_of_the_same_claim_do_not_both_win(any_shelf):
    assert [any_shelf.put("claim", Record()) for _ in range(2)] == [True, False]


def test_a_repeated_request_knows_its_own_first_try(shelf, monkeypatch):
    create = shelf._files.create
    monkeypatch.setattr(shelf._files, "create", lambda *given: create(*given) and create(*given))
    assert shelf.put("key", RECORD)
    assert len(list(Path().glob("records/key.*"))) == 1


def test_a_marker_that_lost_a_chunk_does_not_give_zeros(tmp_path):
    shelf = FolderShelf(files_at(str(tmp_path)), "records")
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


def test_a_folder_that_links_to_nowhere_is_an_error(shelf):
    Path("records").symlink_to("purged")
    with pytest.raises(OSError):
        shelf.put("key", RECORD)
