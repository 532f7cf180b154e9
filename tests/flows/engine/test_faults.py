"""Processes die, and the numbers stay those of an undisturbed run, to the last bit."""

import json
import os
import signal
from pathlib import Path

import pytest

from storage.store import Store
from tests.flows.engine.harness import TASKS, Command, campaign, faults, until
from tests.support import nlce_json

pytestmark = pytest.mark.slow

HELD = Path("hold.pid")


def committed(store):
    records = Store.open(store).records
    return {name: records.find(name) for name in records.names()}


def test_a_killed_worker_resumes_from_its_checkpoint(api, undisturbed):
    env = api.env | faults({"2x2 J=0.3": "hold"})
    with Command("nlce", "run", campaign("worker"), "--workers", 2, "--json", env=env) as run:
        run.until(HELD.exists)
        os.kill(int(HELD.read_text()), signal.SIGKILL)
        result = run.finish().json
        assert len(run.stderr.splitlines()) == TASKS, run.stderr
    assert result["points"] == undisturbed
    assert result["tasks"] == {"solved": TASKS, "reused": 0, "failed": 0}
    [flow_run] = api.runs("worker")
    assert flow_run["state_type"] == "COMPLETED"
    assert "resuming from a checkpoint" in api.logs(flow_run)
    assert not api.open_tasks(flow_run)


def test_the_same_command_goes_on_after_each_signal(api, undisturbed):
    command, kept = ("nlce", "run", campaign("signals"), "--workers", 1, "--json"), {}
    for number, label, code, env in (
        (signal.SIGINT, "2x2 J=0.3", 130, api.env),
        (signal.SIGTERM, "2x2 J=0.2", 130, api.env),
        (signal.SIGKILL, "4x1 J=0.2", -signal.SIGKILL, {}),  # with a server of its own to leave
    ):
        with Command(*command, env=env | faults({label: "hold"})) as run:
            run.until(HELD.exists)
            run.send(number)
            run.finish(code)
            if code == 130:
                assert "the same command goes on" in run.stderr
                assert api.runs("signals")[-1]["state_type"] == "CRASHED"
        # Nobody was left to tell Prefect of the kill, but `nlce ui` notices it.
        until(lambda: api.runs("signals")[-1]["state_type"] == "CRASHED", 60)
        assert not api.open_tasks(api.runs("signals")[-1])
        HELD.unlink()
        before, kept = kept, committed("results/signals.zarr")
        assert before.items() <= kept.items()
    result = nlce_json(*command[1:], "--inline")
    assert result["points"] == undisturbed
    assert result["tasks"] == {"solved": TASKS - len(kept), "reused": len(kept), "failed": 0}
    assert 0 < len(kept) < TASKS


def test_an_interrupt_while_the_engines_start():
    with Command("nlce", "run", campaign("early"), "--workers", 1) as run:
        run.until(lambda: len(run.family) >= 2)
        run.send(signal.SIGINT)
        assert len(run.finish(130).stderr.splitlines()) == 1, run.stderr


def test_clusters_that_always_fail_let_the_rest_finish(api, undisturbed):
    env = api.env | faults({"4x1 J=0.2": "raise", "2x2 J=0.2": "die"})
    with Command("nlce", "run", campaign("failing"), "--workers", 1, "--json", env=env) as run:
        result = run.finish(1).json
        assert "Failed: 4x1 J=0.2: ZeroDivisionError: a bug" in run.stderr
        assert "Failed: 2x2 J=0.2: its worker died" in run.stderr
    assert result["tasks"] == {"solved": TASKS - 2, "reused": 0, "failed": 2}
    broken, whole = result["points"]
    assert whole == undisturbed[1]
    assert broken["omega"] is None
    assert broken["energy_per_site"] is None
    known = [order for order in broken["orders"] if order["omega"] is not None]
    assert known == undisturbed[0]["orders"][:-1]
    [flow_run] = api.runs("failing")
    assert flow_run["state_type"] == "FAILED"
    until(lambda: not api.open_tasks(flow_run), 30)
    rows = json.loads(api.artifacts(flow_run)["table"])
    assert [row["status"] for row in rows[:3]] == ["failed", "failed", "solved"]
    assert nlce_json("run", "failing.toml", "--inline")["points"] == undisturbed


def test_a_kill_within_a_batch_costs_only_the_cluster_that_was_at_work(api):
    many = "--set", "model.J={ start = 0.01, stop = 0.3, num = 30 }", "--set", "solver.method=ed"
    env = api.env | faults({"3x1 J=0.2": "raise", "2x2 J=0.2": "die"})
    with Command(
        "nlce", "run", campaign("batches"), *many, "--workers", 1, "--json", env=env
    ) as run:
        result = run.finish(1).json
        assert "Failed: 3x1 J=0.2: ZeroDivisionError: a bug" in run.stderr
        assert "Failed: 2x2 J=0.2: its worker died" in run.stderr
    started = Path("started.log").read_text().splitlines()
    assert {label for label in started if started.count(label) > 1} <= {"2x2 J=0.2", "3x1 J=0.2"}
    assert result["tasks"] == {"solved": 119, "reused": 0, "failed": 2}
    [flow_run] = api.runs("batches")
    assert len(api.tasks(flow_run)) < 20
    assert len(json.loads(api.artifacts(flow_run)["table"])) == 121


def test_two_campaigns_write_one_new_store_at_once(undisturbed):
    options = "--store", "both.zarr", "--inline", "--json"
    with (
        Command("nlce", "run", campaign("one"), *options) as one,
        Command("nlce", "run", campaign("two"), *options) as two,
    ):
        assert one.finish().json["points"] == two.finish().json["points"] == undisturbed
    assert len(committed("both.zarr")) == TASKS
    assert len(list(Path("both.zarr/records").iterdir())) == TASKS
