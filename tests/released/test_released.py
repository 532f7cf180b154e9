"""A store of release 02accca goes on with nothing solved, or paid for, again.

A failure here means that users would lose work, or that stored angles and counts would be read
against other circuits than those that made them. Mend the code, and leave the pins as they are.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.released import adapter, pins
from tests.released.campaigns import MEASURED, PLANNED, STORED

PINNED = json.loads(pins.PINS.read_text())
KINDS = {
    "exact",
    "circuit",
    "lowest level",
    "placement",
    "ring state",
    "exact ring state",
    "tangent spectrum",
    "exact spectrum",
    "device training",
    "allocation",
    "counts",
}
VALUES = ("energy_per_site", "ground_energy", "omega", "gap", "excitations", "shots")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(pins.ARCHIVE) as archive:
        archive.extractall(folder)
    return folder


def values(result):
    [point] = result["points"]
    found = {name: point[name] for name in VALUES if point.get(name) is not None}
    if "levels" in point:
        found["levels"] = [level["energy"] for level in point["levels"]]
    return found


def test_every_kind_of_record_is_pinned_and_stored(unpacked):
    records = (unpacked / pins.STORE / "records").glob("*/zarr.json")
    stored = {
        path.parent.stem: json.loads(path.read_text())["attributes"]["kind"] for path in records
    }
    assert set(stored.values()) == KINDS
    assert stored == {
        key: kind for keys in PINNED["stored keys"].values() for key, kind in keys.items()
    }


@pytest.mark.parametrize("name", PLANNED)
def test_keys_and_gate_orders(name):
    """Later code may add records to a campaign, but must still ask for the released ones."""
    assert adapter.record_keys(PLANNED[name]).items() >= PINNED["planned keys"][name].items()
    assert pins.gate_fingerprints(PLANNED[name]).items() >= PINNED["gates"][name].items()


@pytest.mark.parametrize("name", MEASURED)
def test_the_order_of_measured_circuits(name):
    assert pins.measurement_fingerprints(MEASURED[name]) == PINNED["measured"][name]


@pytest.mark.parametrize("name", STORED)
def test_a_stored_campaign_reports_and_reruns_with_its_values(name, unpacked):
    file, store = unpacked / f"{name}.toml", unpacked / pins.STORE
    released = values(json.loads(file.with_suffix(".json").read_text()))
    if name == "zigzag":
        # Its glide symmetry makes the two bands touch at the zone's edge, where the release's boxes
        # split them. The average over the point group gives both the mean.
        released["omega"][1] = [np.mean(released["omega"][1])] * 2
    reported, rerun = adapter.report(name, store), adapter.run(file, store)
    assert (rerun["tasks"]["solved"], rerun["tasks"]["failed"]) == (0, 0)
    assert adapter.record_keys(file, store).items() >= PINNED["stored keys"][name].items()
    for result in (reported, rerun):
        found = values(result)
        for quantity, expected in released.items():
            np.testing.assert_allclose(found[quantity], expected, 0, 1e-10, err_msg=quantity)


def test_job_tags():
    with zipfile.ZipFile(pins.ARCHIVE) as archive:
        archive.extractall()
    assert pins.job_tags(Path("measured.toml")) == PINNED["job tags"]
