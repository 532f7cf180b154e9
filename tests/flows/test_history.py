"""A store's history is read in a time that does not grow with the number of its runs."""

import pytest

from flows.history import History, keep_campaign
from flows.reading import parse
from nlce.record import Record
from storage.shelf import Shelf
from storage.store import Store, digest


def campaign(name, J=0.1, **more):
    model = {"lattice": "chain", "J": J}
    return parse({"name": name, "model": model, "expansion": {"max_sites": 2}, **more})


@pytest.fixture
def reads(monkeypatch):
    get, names = Shelf.get, []
    monkeypatch.setattr(Shelf, "get", lambda shelf, name: names.append(name) or get(shelf, name))
    return names


def test_only_the_last_version_of_each_campaign_is_read(reads):
    store = Store.open("store", create=True)
    keep_campaign(store, campaign("rare"), 0)
    for night in range(1, 31):
        keep_campaign(store, campaign("edited", night / 100), 0)
        keep_campaign(
            store, campaign("measured", device={"backend": "aer", "remeasure": True}), night
        )
    history = History(store)
    assert history.names() == ["measured", "edited", "rare"]
    assert history.study("edited").points[0].couplings["J"] == 0.3
    assert history.study().epoch == 30
    assert [study.epoch for study in history.device_studies()] == [30]
    assert len(reads) == 3
    assert history.study("measured", 7).epoch == 7


def test_a_version_that_an_edit_cut_short_may_still_have_jobs():
    store = Store.open("store", create=True)
    for shots, epoch in ((1000, 0), (1000, 1), (2000, 1), (2000, 2), (1000, 3)):
        keep_campaign(
            store,
            campaign("one", device={"backend": "aer", "shots": shots, "remeasure": True}),
            epoch,
        )
    found = [(each.campaign.device.shots, each.epoch) for each in History(store).device_studies()]
    assert found == [(1000, 3), (2000, 2), (1000, 1)]


def test_entries_of_older_stores_are_read_once_for_each_distinct_version(reads):
    store = Store.open("store", create=True)
    for night in range(10):
        facts = {"tables": campaign("ab"[night % 2]).tables, "epoch": 0}
        store.campaigns.put(f"{night:020d}-{digest(facts)[:12]}", Record(facts=facts))
    keep_campaign(store, campaign("a", 0.2), 0)
    history = History(store)
    assert history.names() == ["a", "b"]
    assert history.study("a").points[0].couplings["J"] == 0.2
    assert len(reads) == 3
