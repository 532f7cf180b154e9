"""`nlce serve` runs a campaign on its schedule, and stops cleanly at any moment."""

import json
import re
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from flows.engine.children import free_port
from tests.flows.engine.harness import TASKS, Command, campaign, faults, until
from tests.support import ROOT, nlce

pytestmark = pytest.mark.slow


def served(file, env):
    env = env | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    return Command("nlce", "serve", file, "--interval", 5, "--workers", 1, env=env)


def started_runs(api, deployment):
    runs = api.find("flow_runs", deployments={"name": {"any_": [deployment]}})
    return [run for run in runs if run["state_type"] != "SCHEDULED"]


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

    with served(file, api.env) as serve:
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


@pytest.mark.parametrize("moment", ["submitted", "loading"])
def test_ctrl_c_as_a_run_starts_stops_it_without_a_traceback(api, moment):
    late = faults({"run": "late"}) if moment == "submitted" else {}
    with served(campaign(moment), api.env | late) as serve:
        serve.until(lambda: Path("late").exists() or serve.child("prefect.engine"))
        serve.send(signal.SIGINT)
        serve.finish(130)
    [run] = started_runs(api, moment)
    assert run["state_type"] in ("CANCELLED", "CRASHED")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_run_at_work_ends_by_itself_when_serve_does(api, number):
    name, hold = number.name.lower(), faults({"2x2 J=0.2": "hold"})
    with served(campaign(name), api.env | hold | {"FAULTS_FOLDER": str(Path.cwd())}) as serve:
        serve.until(Path("hold.pid").exists)
        if number == signal.SIGINT:
            serve.send(number)
        else:
            serve.process.kill()
        serve.finish(130 if number == signal.SIGINT else -number)
    [run] = started_runs(api, name)
    assert run["state_type"] in ("CANCELLED", "CRASHED")
    assert not api.open_tasks(run)  # only a run that was given time has closed its tasks


def test_a_bad_schedule_is_refused():
    refusal = nlce("serve", campaign("never"), "--cron", "at noon", "--port", free_port(), code=2)
    assert "not a valid schedule" in refusal.stderr
