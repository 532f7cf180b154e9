"""What a real Prefect server learns of a run, and runs on its schedule."""

import base64
import json
import re
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import pytest

from flows.engine.children import free_port
from tests.flows.engine.harness import TASKS, Command, campaign, until
from tests.support import ROOT, nlce, nlce_json

pytestmark = pytest.mark.slow


def test_the_ui_shows_a_run_that_had_a_server_of_its_own(api, undisturbed):
    name = "a <b>*bold*</b> [name](x)"
    result = nlce_json("run", campaign("shown"), "--workers", 2, "--set", f"name={name}")
    assert result["points"] == undisturbed
    [run] = api.runs(name)
    assert run["state_type"] == api.runs(name, "nlce-reduction")[0]["state_type"] == "COMPLETED"
    tasks = {task["name"]: task for task in api.tasks(run) if "J=" in task["name"]}
    assert len(tasks) == TASKS
    assert {task["state_type"] for task in tasks.values()} == {"COMPLETED"}
    edges = tasks["2x2 J=0.2"]["task_inputs"]["parents"]
    assert [edge["id"] for edge in edges] == [tasks["2x2 J=0.3"]["id"]]
    assert any("residual" in line for line in api.logs(run))
    shown = api.artifacts(run)
    assert shown["progress"] == 100
    assert {row["task"] for row in json.loads(shown["table"])} == tasks.keys()
    assert base64.b64decode(shown["image"].partition(",")[2]).startswith(b"\x89PNG")
    assert not set("<*[") & set(shown["markdown"].splitlines()[0])
    assert "/v2/assets/" in httpx.get(f"{api.address}/v2/").text


@pytest.fixture
def alerts(api):
    """The texts that the automations of deploy/alerts.py send to a webhook."""
    texts = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            texts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response_only(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        env = api.env | {"NLCE_WEBHOOK": f"http://127.0.0.1:{hook.server_port}"}
        with Command("python", ROOT / "deploy/alerts.py", env=env) as script:
            script.finish()
        yield texts
        hook.shutdown()


def test_a_schedule_picks_up_edits_survives_a_broken_file_and_alerts(api, alerts):
    file = campaign("served", '[solver]\nmethod = "ed"\n')
    text = file.read_text()

    def counts():
        runs = (run for run in api.runs("served") if run["state_type"] == "COMPLETED")
        return [line for run in runs for line in api.logs(run) if " reused, " in line]

    with Command("nlce", "serve", file, "--interval", 5, "--workers", 1, env=api.env) as serve:
        serve.until(counts)
        file.write_text(text.replace("max_sites", "max_site"))
        serve.until(lambda: re.search("served: Failed: .*did you mean max_sites", serve.stderr))
        file.write_text(text.replace("0.3]", "0.3, 0.9]"))
        serve.until(lambda: f"4 solved, {TASKS} reused, 0 failed" in counts())
        serve.send(signal.SIGINT)
        serve.finish(130)
    assert counts()[0] == f"{TASKS} solved, 0 reused, 0 failed"
    assert len(json.loads(Path("results/served/result.json").read_text())["points"]) == 3
    until(lambda: all(run["state_type"] != "RUNNING" for run in api.runs("served")), 60)
    for wanted in ("served has failed: .*max_site", "served has warnings:(?s:.*)J=0.9"):
        until(lambda wanted=wanted: any(re.match(wanted, text) for text in alerts), 60)


def test_a_server_that_does_not_answer_is_named():
    env = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    with Command("nlce", "run", campaign("alone"), "--workers", 1, env=env) as run:
        assert "does not answer" in run.finish(2).stderr


def test_a_bad_schedule_is_refused():
    refusal = nlce("serve", campaign("never"), "--cron", "at noon", "--port", free_port(), code=2)
    assert "not a valid schedule" in refusal.stderr
