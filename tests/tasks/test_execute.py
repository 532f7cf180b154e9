import errno
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from flows.status import describe_store
from nlce.errors import WorkFailedError
from nlce.record import Record
from quantum.settings import SolverSettings
from quantum.training.vqe import Vqe
from storage.shelf import Shelf
from storage.store import Store
from tasks import execute as module
from tasks.execute import execute, last_failure
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Job
from tests.support import cluster, solve

SWEEP = {
    "model": {"name": "tfim", "lattice": "square", "J": [0.2, 0.3]},
    "expansion": {"max_sites": 4},
    "output": {"k_over_pi": [[0, 0], [1, 1]]},
}


def training(**settings):
    vqe = Vqe(cluster([2, 2], name="tfim", J=0.3, hl=0.2), SolverSettings(**settings))
    return Job(Training(vqe), "2x2")


def interrupt_after(count):
    said = []

    def say(message):
        said.append(message)
        if len(said) > count:
            raise KeyboardInterrupt

    return say


def test_a_record_tells_how_it_was_made_and_is_made_once():
    job, store = training(), Store.open("store", create=True)
    assert [execute(job, store).status for _ in range(2)] == ["solved", "reused"]
    record = store.records.get(job.key)
    assert {"overlap", "hamiltonian", "angles", "history"} <= record.arrays.keys()
    assert {"problem", "seed", "residual", "warm_start", "versions"} <= record.facts.keys()


@pytest.mark.parametrize(
    ("settings", "steps", "damaged"),
    [
        ({}, 3, False),
        ({}, 25, True),
        ({"cost": "variance-1qp"}, 25, False),
        ({"optimiser": "trust-region"}, 2, False),
    ],
)
def test_a_checkpoint_resumes_to_the_last_bit(monkeypatch, settings, steps, damaged):
    job, said = training(**settings), []
    calm, store = Store.open("calm", create=True), Store.open("store", create=True)
    monkeypatch.setattr(module, "_LOG_SECONDS", 0)
    execute(job, calm, say=said.append)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(module, "CHECKPOINT_SECONDS", 0)
        execute(job, store, say=interrupt_after(steps))
    assert len(store.journal(job.key).names()) == 2
    if damaged:
        max(Path("store/journal").glob("*/checkpoint-*.zip")).write_bytes(b"")
    resumed = []
    assert execute(job, store, say=resumed.append).status == "solved"
    assert resumed == ["resuming from a checkpoint", *said[steps - damaged :]]
    np.testing.assert_equal(store.records.get(job.key).arrays, calm.records.get(job.key).arrays)
    assert not store.journal(job.key).names()


def test_numbers_that_are_not_finite_are_a_failure(monkeypatch):
    pair = cluster([2], J=0.3)
    job, store = Job(Exact(pair, pair.bare_states()), "2"), Store.open("store", create=True)
    monkeypatch.setattr(Exact, "solve", lambda *_: Record({"overlap": np.array([np.nan])}))
    assert execute(job, store).status == "failed"
    assert store.records.get(job.key) is None
    assert "not finite" in last_failure(job.key, store)


def test_damaged_records_are_named_and_solved_again():
    calm = solve(**SWEEP)
    first, second, third, *_ = sorted(Path("store/records").iterdir())
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:-1])
    third.write_bytes(third.read_bytes()[::-1])
    jobs = describe_store("store")["campaigns"][0]["jobs"]
    assert sum("damaged" in (job["note"] or "") for job in jobs) == 3
    again = solve(**SWEEP)
    assert again.attrs["solved"] == 3
    xr.testing.assert_equal(again, calm)


@pytest.mark.slow
def test_a_failed_write_changes_no_number(monkeypatch):
    put = Shelf.put

    def put_unless_full(shelf, name, record):
        if record.facts.get("label") == "2x2 J=0.3":
            raise OSError(errno.ENOSPC, "No space left on device")
        return put(shelf, name, record)

    with monkeypatch.context() as patch, pytest.raises(WorkFailedError, match="No space left"):
        patch.setattr(Shelf, "put", put_unless_full)
        solve(**SWEEP)
    again = solve(**SWEEP)
    assert again.attrs["solved"] == 2  # and the one that it warm-starts
    xr.testing.assert_equal(again, solve("calm", **SWEEP))
