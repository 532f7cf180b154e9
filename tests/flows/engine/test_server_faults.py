"""Prefect's server cancels a run, dies under it, or is called from a notebook. Nothing is lost."""

import contextlib
import datetime
import json
import types
from pathlib import Path

import httpx
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from flows.engine.children import free_port
from flows.engine.dead_runs import OWNER, is_dead
from storage.writers import signature
from tests.flows.engine.harness import TASKS, Command, campaign, faults, until
from tests.support import nlce_json

HELD = Path("hold.pid")
HOLD = faults({"2x2 J=0.2": "hold"})


def is_up(url):
    with contextlib.suppress(httpx.TransportError):
        return httpx.get(url).is_success
    return False


@pytest.mark.slow
def test_cancel_in_the_ui(api, undisturbed):
    with Command("nlce", "run", campaign("cancelled"), "--workers", 1, env=api.env | HOLD) as run:
        run.until(HELD.exists)
        url = f"{api.address}/api/flow_runs/{api.runs('cancelled')[0]['id']}/set_state"
        httpx.post(url, json={"state": {"type": "CANCELLING"}}).raise_for_status()
        assert "cancelled in Prefect" in run.finish(130).stderr
    [flow_run] = api.runs("cancelled")
    assert flow_run["state_type"] == "CANCELLED"
    assert not api.open_tasks(flow_run)
    result = nlce_json("run", "cancelled.toml", "--inline")
    assert result["points"] == undisturbed
    assert 0 < result["tasks"]["reused"] < TASKS


@pytest.mark.slow
def test_a_server_of_our_own_is_started_again(api, undisturbed):
    with Command("nlce", "run", campaign("revived"), "--workers", 1, "--json", env=HOLD) as run:
        run.until(HELD.exists)
        server = run.until(lambda: run.child("flows.engine.server"))
        health = f"http://127.0.0.1:{server.cmdline()[-2]}/api/health"
        server.kill()
        run.until(lambda: "has died, and is started again" in run.stderr)
        run.until(lambda: is_up(health))
        HELD.unlink()
        assert run.finish().json["points"] == undisturbed
    assert api.runs("revived")[0]["state_type"] == "COMPLETED"


@pytest.mark.slow
def test_a_run_tells_of_a_lost_server_and_finishes_if_it_stays_dead(undisturbed):
    env = HOLD | {"PREFECT_API_URL": f"http://127.0.0.1:{(port := free_port())}/api"}
    with Command("nlce", "ui", "--port", port) as ui:
        ui.until(lambda: "is at" in ui.stdout)
        with Command("nlce", "run", campaign("orphan"), "--workers", 1, "--json", env=env) as run:
            run.until(HELD.exists)
            ui.kill()
            run.until(lambda: "does not answer" in run.stderr)
            with Command("nlce", "ui", "--port", port) as second_ui:
                run.until(lambda: second_ui.has_ended() or "server is back" in run.stderr)
                assert "server is back" in run.stderr, second_ui.stderr
            run.until(lambda: run.stderr.count("does not answer") == 2)
            HELD.unlink()
            assert run.finish().json["points"] == undisturbed
            assert "could not be told" in run.stderr


@pytest.mark.parametrize(
    ("owner", "minutes", "expected"),
    [
        (signature(), 60, False),
        (signature()[:9] + "999999999-00000000", 0, True),  # no process has so large an id
        ("00000000-1-00000000", 5, False),
        ("00000000-1-00000000", 11, True),
        (None, 600, False),
    ],
    ids=["here", "here and gone", "elsewhere", "elsewhere and silent", "without heartbeats"],
)
def test_which_runs_count_as_dead(owner, minutes, expected):
    updated = datetime.datetime.now(datetime.UTC) - datetime.timedelta(minutes=minutes)
    labels = {OWNER: owner} if owner else {}
    assert is_dead(types.SimpleNamespace(updated=updated, labels=labels)) == expected


NOTEBOOK = """
import asyncio, json, pathlib, psutil
from distributed import Client
from nlce_flow import run_campaign

asyncio.get_running_loop()
own = run_campaign("notebook.toml", store="own", workers=1)
assert not psutil.Process().children()

options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(**options, scheduler_kwargs={"dashboard": False}) as client:
    given = run_campaign("notebook.toml", store="given", client=client)
    assert all(client.run(lambda: "tasks.execute" in __import__("sys").modules).values())
both = [result.omega.values.tolist() for result in (own, given)]
pathlib.Path("omega.json").write_text(json.dumps(both))
"""


@pytest.mark.slow
def test_a_notebook_runs_campaigns_on_own_workers_and_on_its_client(api, undisturbed, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", api.env["PREFECT_API_URL"])
    campaign("notebook")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(NOTEBOOK)])
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").resolve()))
    kernel = AsyncKernelManager(transport="ipc", ip="kernel")
    NotebookClient(notebook, kernel, timeout=240).execute(cleanup_kc=True)
    expected = [point["omega"] for point in undisturbed]
    assert json.loads(Path("omega.json").read_text()) == [expected, expected]
    until(lambda: [run["state_type"] for run in api.runs("notebook")] == ["COMPLETED"] * 2, 30)
