"""What a real Prefect server learns of a run."""

import base64
import json

import httpx
import pytest

from flows.engine.children import free_port
from tests.flows.engine.harness import TASKS, Command, campaign
from tests.support import nlce_json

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


def test_a_server_that_does_not_answer_is_named():
    env = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    with Command("nlce", "run", campaign("alone"), "--workers", 1, env=env) as run:
        assert "does not answer" in run.finish(2).stderr
