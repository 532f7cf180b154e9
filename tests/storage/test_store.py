import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from flows.clean import clean
from nlce.errors import InputError
from nlce.record import Record
from storage.store import FORMAT, Store, digest
from tests.support import ROOT, nlce, nlce_json


def test_opening_creates_nothing_unless_asked():
    assert Store.open("store").id is None
    assert not Path("store").exists()
    assert Store.open("store", create=True).id == Store.open("store").id is not None


def test_a_worker_in_another_folder_finds_the_same_store(monkeypatch, tmp_path_factory):
    store = Store.open("odd [name] *", create=True)
    store.records.put("key", Record(facts={"n": 1}))
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    assert pickle.loads(pickle.dumps(store)).records.get("key").facts == {"n": 1}


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json"])
def test_a_foreign_folder_is_refused_and_left_alone(tmp_path, name):
    Path(name).write_text("{}")
    with pytest.raises(InputError, match="is not an nlce-flow store"):
        Store.open(tmp_path, create=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def test_a_campaign_file_in_place_of_its_store_is_named_as_such():
    Path("chain.toml").touch()
    with pytest.raises(InputError, match=r"is a campaign file; name its store"):
        Store.open("chain.toml")


def test_a_file_is_refused():
    Path("file").touch()
    with pytest.raises(InputError, match="cannot use"):
        Store.open("file", create=True)


@pytest.mark.slow
def test_a_newer_format_is_refused():
    Store.open("store", create=True)
    root = json.loads(Path("store/zarr.json").read_text())
    root["attributes"]["nlce_flow"]["format"] = FORMAT + 1
    Path("store/zarr.json").write_text(json.dumps(root))
    message = nlce("status", "store", code=2).stderr
    assert f"has format {FORMAT + 1}" in message
    assert "upgrade nlce-flow" in message


@pytest.mark.parametrize("url", ["memory://me:secret@bucket/a", "memory://bucket/a?key=secret"])
def test_credentials_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="must not hold credentials") as refusal:
        Store.open(url)
    assert "secret" not in str(refusal.value)


def test_keys_ignore_the_order_of_a_table():
    assert digest({"a": 1, "b": [0.1]}) == digest({"b": (0.1,), "a": 1}) != digest({"a": 1})


def test_a_result_is_kept_once_and_opens_in_plain_xarray():
    store, dataset = Store.open("store", create=True), xr.Dataset({"omega": ("k", [1, np.nan])})
    group = store.keep_result("name", dataset)
    assert store.keep_result("name", dataset) == group
    found = xr.open_dataset("store", group=group, engine="zarr", consolidated=False)
    xr.testing.assert_identical(found, dataset)


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_store_of_each_format_reports_needs_no_solving_and_goes_on(version):
    """A failure here means that users' stores would be solved again, or read differently."""
    with zipfile.ZipFile(ROOT / f"tests/fixtures/store-format-{version}.zip") as archive:
        archive.extractall()
    [group] = Path("store.zarr/results").glob("*.*/zarr.json")
    kept = xr.open_dataset(group.parent, engine="zarr", consolidated=False)
    assert clean("store.zarr", dry_run=False, quiet_hours=0)["removed"] == []
    report = nlce_json("report", "store.zarr")
    np.testing.assert_allclose([p["omega"] for p in report["points"]], kept["omega"], atol=1e-10)
    command = "run", "campaign.toml", "--store", "store.zarr", "--inline"
    rerun = nlce_json(*command)
    assert rerun["tasks"] == {"solved": 0, "reused": 5, "failed": 0}
    assert rerun["points"] == report["points"]
    larger = nlce_json(*command, "--set", "expansion.max_sites=5")
    assert larger["tasks"] == {"solved": 1, "reused": 5, "failed": 0}
    store = Store.open("store.zarr")
    assert (store.format, len(store.records.names())) == (version, 6)
