"""Seconds of QPU time against the stand-in, which bills and limits jobs by IBM's rules."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from flows.plan import describe_plan
from flows.queued import cancel
from flows.status import describe_store
from nlce.errors import InputError, WorkFailedError
from tests.runtime_service import BACKEND, JOBS_PER_MINUTE
from tests.support import nlce, solve

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("service")]

MODEL = {"lattice": "chain", "J": 0.3}
PAIR = {"model": MODEL, "cluster": {"cells": [2]}, "solver": {"cost": "energy"}}
CHAIN = {"model": MODEL, "expansion": {"max_sites": 3}, "solver": {"cost": "energy"}}


def tables(case=PAIR, **device):
    usual = {"backend": BACKEND, "mode": "batch", "qpu_seconds": 12, "copies": 1}
    return case | {"device": usual | device}


def measure(case=PAIR, **device):
    return solve(**tables(case, **device))


def leave_a_job_queued(service, **device):
    service.paused = True
    with pytest.raises(WorkFailedError, match="`nlce cancel` cancels it"):
        measure(timeout=0.01, **device)
    service.paused = False
    (job,) = service.jobs.values()
    return job


def is_right(result):
    error = result.ground_energy_error.sum("error").item()
    return abs(result.ground_energy - result.ground_energy_exact).item() < 4 * error < 0.5


@pytest.mark.parametrize(
    "device",
    [
        {"mode": "batch"},
        {"mode": "session"},
        {"mode": "job", "zne": True, "twirling": True},
        {
            "mode": "batch",
            "train": "device",
            "train_steps": 3,
            "train_share": 0.6,
            "qpu_seconds": 60,
        },
    ],
)
def test_the_limit_holds_and_the_plan_foretells_the_bill(service, device):
    case = tables(CHAIN, **{"qpu_seconds": 40} | device)
    plan, limit = describe_plan(case, "store", ()), case["device"]["qpu_seconds"]
    result = solve(**case)
    assert 0.7 * limit < service.bill <= limit
    assert sum(job.request["cost"] for job in service.jobs.values()) <= limit
    assert plan["qpu_seconds"] == pytest.approx(service.bill, rel=0.2)
    assert plan["device"][0]["jobs"] == len(service.jobs)
    assert result.qpu_seconds_used.item() == pytest.approx(service.bill)
    assert result.qpu_seconds_estimated.item() == pytest.approx(service.bill, rel=0.2)
    assert any('mode = "batch"' in note for note in plan["notes"]) == (device["mode"] == "session")
    assert not describe_plan(case, "store", ())["qpu_seconds"]


def test_a_raised_limit_buys_only_the_difference_and_the_tighter_limit_holds(service):
    assert measure(shots=4000).shots.item() <= 4000
    assert service.bill < 4
    for limit in (12, 25):
        assert measure(qpu_seconds=limit).qpu_seconds_used.item() == pytest.approx(service.bill)
        assert 0.75 * limit < service.bill <= limit
    assert len(service.jobs) == 3


def test_a_slow_device_is_stopped_at_the_limit_and_not_paid_again(service):
    service.slowness = 2
    with pytest.raises(WorkFailedError, match="was stopped at its limit"):
        measure()
    with pytest.raises(WorkFailedError, match=r"could exceed device\.qpu_seconds"):
        measure()
    assert service.bill <= 12
    service.slowness = 1
    assert measure(qpu_seconds=25).qpu_seconds_used.item() == pytest.approx(service.bill)
    assert service.bill <= 25


def test_more_jobs_than_a_minute_takes_wait_for_their_turn(service):
    case = PAIR | {"model": MODEL | {"J": [0.1, 0.15, 0.2, 0.25, 0.3, 0.35]}}
    measure(case, qpu_seconds=5)
    assert len(service.paid) == len(service.jobs) == JOBS_PER_MINUTE + 1
    assert service.submitted[-1] >= 60


def test_too_little_quota_is_refused_before_the_first_job(service):
    service.quota = 10
    assert "would be refused" in describe_plan(tables(qpu_seconds=20), "store", ())["notes"][-1]
    with pytest.raises(InputError, match=r"has 10 s of its quota left.*needs about 18 s"):
        measure(qpu_seconds=20)
    assert not service.jobs
    assert not Path("store").exists()


def test_what_is_paid_for_is_fetched_without_quota_and_after_a_coupler_has_died(service):
    leave_a_job_queued(service)
    service.quota, service.dead_couplers = 1, [[0, 1], [1, 2], [2, 3], [3, 4]]
    service.inject("GET /instances/usage", lambda _: (200, {"usage_limit_reached": True}), times=9)
    assert is_right(measure())
    assert len(service.jobs) == 1
    assert measure().attrs["solved"] == 0


def test_new_jobs_move_away_from_a_coupler_that_has_died(service):
    def qubits(job):
        circuits = (item.circuit for item in job.program().items)
        return sorted({c.find_bit(q).index for c in circuits for s in c.data for q in s.qubits})

    first = leave_a_job_queued(service)
    first.status = "Failed"
    service.dead_couplers = [qubits(first)]
    assert is_right(measure())
    assert qubits(service.paid[0]) != qubits(first)


def test_a_job_that_its_owner_cancels_is_not_bought_again(service):
    def cancelled(answer):
        service.jobs["job-0000"].status = "Cancelled"
        return answer()

    service.paused = True
    service.inject("GET /jobs/[^/]+", cancelled, after=3)
    with pytest.raises(WorkFailedError, match="was cancelled, so this run buys nothing more"):
        measure(CHAIN, qpu_seconds=20)
    assert len(service.jobs) == 1


def test_queued_jobs_are_named_and_cancelled(service):
    lines = (
        [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
        for name, table in tables(timeout=0.01).items()
    )
    Path("pair.toml").write_text("\n".join(line for of_table in lines for line in of_table))
    service.paused = True
    stopped = nlce("run", "pair.toml", "--inline", "--store", "store", code=1)
    assert "Still on the device, and paid for when they run: job-0000" in stopped.stderr
    assert "job-0000" in nlce("status", "store").stdout
    (job,) = json.loads(nlce("cancel", "store", "--json").stdout)["jobs"]
    assert (job["id"], job["state"]) == ("job-0000", "cancelled")
    assert not service.paid
    assert not describe_store("store")["queued"]
    service.paused = False
    assert is_right(measure())


def test_cancelling_keeps_a_job_that_is_done(service):
    leave_a_job_queued(service).status = "Completed"
    assert cancel("store")["jobs"][0]["state"] == "done"
    assert is_right(measure())
    assert len(service.jobs) == 1


def test_a_job_that_the_service_does_not_know_is_bought_again_only_once_written_off(service):
    del service.jobs[leave_a_job_queued(service).id]
    with pytest.raises(WorkFailedError, match="the service does not know it"):
        measure()
    assert not service.jobs
    assert cancel("store")["jobs"][0]["state"] == "not found"
    assert is_right(measure())


def test_a_count_of_jobs_that_is_ahead_of_their_list_ends_the_paging(service):
    service.inject("GET /jobs", lambda answer: (200, answer()[1] | {"count": 99}), times=999)
    assert is_right(measure())


def test_copies_come_back_each_with_its_own_counts(service):
    case = {"model": MODEL | {"hl": 0.1}, "cluster": {"cells": [2]}}
    errors = {1: [], 2: []}
    # An error is itself estimated from the shots, and scatters by a tenth, so each is taken often.
    for copies, repeat in itertools.product(errors, range(8)):
        result = solve(f"store-{copies}-{repeat}", **tables(case, copies=copies, qpu_seconds=25))
        errors[copies].append(error := result.excitations_error.sel(error="statistical").values)
        assert (abs(result.excitations - solve(**case).excitations) < 4 * error).all()
    assert np.mean(errors[1]) / np.mean(errors[2]) == pytest.approx(np.sqrt(2), rel=0.15)
    assert "The calibration of ibm_loopback is from 20" in result.attrs["notes"]


def test_a_lowered_limit_does_not_buy_beside_a_job_that_is_still_queued(service):
    leave_a_job_queued(service)
    service.paused = True
    with pytest.raises(WorkFailedError, match=r"job-0000.*`nlce cancel`"):
        measure(qpu_seconds=10)
    assert len(service.jobs) == 1
    cancel("store")
    service.paused = False
    assert is_right(measure(qpu_seconds=10))
    assert service.bill <= 10


def test_what_a_dropped_batch_has_cost_is_on_the_bill(service):
    job = leave_a_job_queued(service)
    job.status, job.billed = "Cancelled", 3.0
    cancel("store")
    assert measure(qpu_seconds=10).qpu_seconds_used.item() == pytest.approx(service.bill)
    assert service.bill <= 10


def test_a_trial_between_two_runs_counts_toward_the_limit(service):
    leave_a_job_queued(service, qpu_seconds=20)
    service.paused = True
    cancel("store")
    service.paused = False
    measure(qpu_seconds=8)
    plan, before = describe_plan(tables(qpu_seconds=20), "store", ()), service.bill
    assert measure(qpu_seconds=20).qpu_seconds_used.item() == pytest.approx(service.bill)
    assert 15 < service.bill <= 20
    assert plan["qpu_seconds"] == pytest.approx(service.bill - before, rel=0.2)
    assert measure(qpu_seconds=20).attrs["solved"] == 0


def test_training_counts_with_its_cost_once_its_share_is_lowered(service):
    device = {"train": "device", "train_steps": 1, "qpu_seconds": 20}
    measure(train_share=0.6, **device)
    plan = describe_plan(tables(train_share=0.25, **device), "store", ())
    before = service.bill
    measure(train_share=0.25, **device)
    assert service.bill <= 20
    assert plan["qpu_seconds"] == pytest.approx(service.bill - before, abs=0.5)
