"""The real Runtime client against the loopback stand-in, with faults."""

import os
import signal
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr

from flows.plan import describe_plan
from nlce.errors import DeviceError, InputError, WorkFailedError
from nlce.record import Record
from quantum.providers import ibm_jobs, ibm_service
from quantum.providers.choice import provider_for
from quantum.settings import DeviceSettings
from storage.store import Store
from tests.runtime_service import BACKEND, CRN, TOKEN, refusal
from tests.support import NLCE, solve

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("service")]

MODEL = {"name": "tfim", "lattice": "chain", "J": 0.3}
SMALL = {"model": MODEL, "cluster": {"cells": [2]}, "solver": {"cost": "energy"}}
SHOTS = 4000
SUBMIT, STATUS, RESULT = "POST /jobs", "GET /jobs/[^/]+", "GET /jobs/.+/results"
CAMPAIGN = f"""
[model]
name = "tfim"
lattice = "chain"
J = [0.2, 0.3]
[expansion]
max_sites = 2
[solver]
cost = "energy"
[device]
backend = "{BACKEND}"
shots = {SHOTS}
"""


def tables(**device):
    return SMALL | {"device": {"backend": BACKEND, "shots": SHOTS} | device}


def measure(**device):
    return solve(**tables(**device))


def assert_paid_once(service, result):
    assert set(Counter(job.tag for job in service.paid).values()) == {1}
    assert sum(job.shots for job in service.paid) == result.shots.item() <= SHOTS
    error = result.ground_energy_error.sel(error="statistical").item()
    assert abs(result.ground_energy - result.ground_energy_exact).item() < 4 * error


def accepted_then(status):
    return lambda answer: (answer(), refusal(status))[1]


def failing(service):
    def act(answer):
        reply = answer()
        service.jobs[reply[1]["id"]].status = "Failed"
        return reply

    return act


def die_at_submission(monkeypatch, number, *, sent):
    """Like a kill, it leaves no trace in the journal of what became of the submission."""
    send, calls = ibm_jobs.PaidJob._send, iter(range(1, 1000))

    def dying(self, answer):
        if next(calls) != number:
            return send(self, answer)
        if sent:
            self._prepare()()
        raise KeyboardInterrupt

    monkeypatch.setattr(ibm_jobs.PaidJob, "_send", dying)


@pytest.mark.parametrize(
    ("mode", "sessions"), [("session", ["dedicated"]), ("batch", ["batch"]), ("job", [])]
)
def test_modes(service, mode, sessions):
    assert_paid_once(service, measure(mode=mode))
    assert [session["mode"] for session in service.sessions.values()] == sessions
    assert {job.request.get("session_id") for job in service.paid} == set(
        service.sessions or [None]
    )
    assert measure(mode=mode).attrs["solved"] == 0
    assert len(service.sessions) == len(sessions)


def test_matrices_survive_twirling_and_the_way_through_the_service(service):
    case = {"model": MODEL | {"hl": 0.1}, "cluster": {"cells": [2]}}
    options = {"twirling": True, "dynamical_decoupling": True}
    result = solve(**case, device={"backend": BACKEND, "shots": 40_000} | options)
    error = result.excitations_error.sel(error="statistical")
    assert (abs(result.excitations - solve(**case).excitations) < 4 * error).all()
    assert error.max() < 0.1


def test_a_plan_submits_nothing(service):
    (point,) = describe_plan(tables(), "store", ())["device"]
    assert point["clusters"][0]["two_qubit_depth"] == 2
    assert not service.jobs
    assert not service.sessions


def test_a_duplicate_after_a_502_is_cancelled(service):
    service.inject(SUBMIT, accepted_then(502))
    assert_paid_once(service, measure())
    assert [job.status for job in service.jobs.values()].count("Cancelled") == 1


def test_429s_are_waited_out(service):
    routes = ("POST /sessions", "GET /backends", "GET /instances/usage", "GET /jobs")
    for route in (*routes, SUBMIT, STATUS, RESULT, "PATCH /sessions/.+"):
        service.inject(route, lambda answer: refusal(429))
    assert_paid_once(service, measure())
    assert not any(fault.times for fault in service.faults)


def test_a_service_that_stays_away_gets_a_message(service, monkeypatch):
    monkeypatch.setattr(ibm_service, "_ATTEMPTS", 2)
    service.inject(RESULT, lambda answer: refusal(429), times=2)
    with pytest.raises(WorkFailedError, match=r"does not answer \(HTTP 429\)"):
        measure()
    assert_paid_once(service, measure())


def test_an_expired_session_is_replaced(service):
    service.inject(SUBMIT, lambda answer: (service.expire_sessions(), answer())[1])
    assert_paid_once(service, measure())
    assert len(service.sessions) == 2


def test_sessions_that_keep_expiring_end_the_run(service):
    service.inject(SUBMIT, lambda answer: (service.expire_sessions(), answer())[1], times=99)
    with pytest.raises(WorkFailedError, match=r'try device\.mode = "job"'):
        measure()


def test_a_failed_job_is_sent_again(service):
    service.inject(SUBMIT, failing(service))
    assert_paid_once(service, measure())


def test_a_job_that_keeps_failing_stops_the_run_and_loses_nothing(service):
    service.inject(SUBMIT, failing(service), times=99)
    with pytest.raises(WorkFailedError, match=r"failed twice .*the fridge is warm"):
        measure()
    assert not service.open_sessions
    service.faults.clear()
    assert_paid_once(service, measure())


def test_an_empty_result_is_asked_for_again(service):
    service.inject(RESULT, lambda answer: (200, ""), times=5)
    with pytest.raises(WorkFailedError, match="returns no result"):
        measure()
    assert_paid_once(service, measure())


def test_a_job_that_outlasts_the_timeout_is_picked_up_by_its_id(service):
    service.paused, service.lists_jobs = True, False
    with pytest.raises(WorkFailedError, match=r"still queued after device\.timeout"):
        measure(timeout=0.01)
    service.paused = False
    assert_paid_once(service, measure())


def test_a_job_that_is_listed_late_is_waited_for(service, monkeypatch):
    die_at_submission(monkeypatch, 1, sent=True)
    with pytest.raises(KeyboardInterrupt):
        measure()
    service.inject("GET /jobs", lambda answer: (200, {"jobs": [], "count": 0}), times=2)
    assert_paid_once(service, measure())


def test_a_claim_that_was_never_sent_is_taken_over(service, monkeypatch):
    monkeypatch.setattr(ibm_jobs, "_LISTING", 0.1)
    die_at_submission(monkeypatch, 1, sent=False)
    with pytest.raises(KeyboardInterrupt):
        measure()
    assert_paid_once(service, measure())


def test_training_resumes_without_repeating_a_job(service, monkeypatch):
    case = tables(train="device", train_steps=3, train_share=0.8)
    case["solver"] = SMALL["solver"] | {"max_iterations": 0}
    die_at_submission(monkeypatch, 2, sent=True)
    with pytest.raises(KeyboardInterrupt):
        solve(**case)
    assert [job.status for job in service.paid] == ["Completed", "Queued"]
    result = solve(**case)
    assert len({job.tag for job in service.paid}) == len(service.jobs)
    assert sum(job.shots for job in service.paid) == result.shots.item() <= SHOTS


def test_the_session_of_a_killed_run_is_closed_by_the_next(service):
    settings, journal = DeviceSettings(backend=BACKEND), Store.open("s", create=True).journal("s")
    with provider_for(settings).session(journal) as first:
        (name,) = journal.names()
    service.sessions[first]["accepting_jobs"] = True
    with subprocess.Popen(["true"]) as dead:
        pass
    journal.put("killed", journal.get(name) | Record(facts={"process": dead.pid}))
    with provider_for(settings).session(journal) as second:
        assert service.open_sessions == [second]


def test_a_plan_without_sessions(service):
    service.open_plan = True
    with pytest.raises(InputError, match='set mode = "batch" or "job"'):
        measure()
    assert_paid_once(service, measure(mode="batch"))


def test_a_refused_session(service):
    service.inject("POST /sessions", lambda answer: refusal(400, 1000, "closed for repairs"))
    with pytest.raises(DeviceError, match="closed for repairs"):
        measure()


def test_an_exhausted_quota(service):
    service.inject("GET /instances/usage", lambda _: (200, {"usage_limit_reached": True}), times=9)
    with pytest.raises(InputError, match=r"used up its quota.*Raise its limit"):
        measure()
    assert not service.jobs


def test_a_missing_account(monkeypatch):
    with pytest.raises(InputError, match=r"no IBM Quantum account was found.*save_account"):
        measure(account="other")
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(InputError, match=r"no IBM Quantum account was found.*QISKIT_IBM_TOKEN"):
        measure()


def test_a_refused_token(service):
    service.inject("POST /identity/token", lambda answer: refusal(400), times=99)
    with pytest.raises(InputError, match="no IBM Quantum account was accepted"):
        measure()


def test_an_unknown_backend():
    with pytest.raises(InputError, match=f"has no ibm_loopbak.*{BACKEND}"):
        measure(backend="ibm_loopbak")


def start(*arguments):
    Path("campaign.toml").write_text(CAMPAIGN)
    command = [NLCE, "run", "campaign.toml", "--store", "store", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(process, code):
    try:
        output = process.communicate(timeout=600)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def test_ctrl_c_closes_the_session(service):
    service.paused = True
    service.inject(STATUS, lambda answer: (process.send_signal(signal.SIGINT), answer())[1])
    process = start("--inline")
    finish(process, 130)
    assert service.sessions
    assert not service.open_sessions


def test_dask_workers_finish_a_campaign_through_faults(service):
    def kill_the_worker(answer):
        reply = answer()
        for child in psutil.Process(process.pid).children(recursive=True):
            if "flows.engine.worker" in child.cmdline() and not child.children():
                os.kill(child.pid, signal.SIGKILL)
        return reply

    service.inject(SUBMIT, kill_the_worker)
    service.inject(SUBMIT, accepted_then(502))
    service.inject(SUBMIT, failing(service))
    service.inject(SUBMIT, lambda answer: (service.expire_sessions(), answer())[1], after=1)
    service.inject(STATUS, lambda answer: refusal(429), times=2)
    service.inject(RESULT, lambda answer: (200, ""))
    process = start("--workers", "1")
    output = finish(process, 0)

    assert not any(fault.times for fault in service.faults)
    assert set(Counter(job.tag for job in service.paid).values()) == {1}
    assert sum(job.shots for job in service.paid) <= 2 * SHOTS
    case = {"model": MODEL | {"J": [0.2, 0.3]}, "expansion": {"max_sites": 2}}
    case["solver"] = SMALL["solver"]
    result = solve(**case, device=tables()["device"])
    assert result.attrs["solved"] == 0
    error = result.energy_error.sel(error="statistical")
    assert (abs(result.energy_per_site - solve(**case).energy_per_site) < 4 * error).all()

    kept = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    for path in Path("store").rglob("*.zip"):  # their arrays may be compressed
        with zarr.storage.ZipStore(path) as archive:
            arrays = zarr.open_group(archive, mode="r").array_values()
            kept += [np.asarray(array[...]).tobytes() for array in arrays]
    for secret in (TOKEN, CRN):
        assert secret not in output
        assert not any(secret.encode() in data for data in kept)
