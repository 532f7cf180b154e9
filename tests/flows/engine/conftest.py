import signal

import pytest

from flows.engine.children import free_port
from tests.flows.engine.harness import Api, Command, campaign
from tests.support import nlce_json


@pytest.fixture(scope="session")
def api():
    """The server of `nlce ui`, on the tests' Prefect home."""
    port = free_port()
    with Command("nlce", "ui", "--port", port) as ui:
        ui.until(lambda: f"http://127.0.0.1:{port}/v2/" in ui.stdout)
        yield Api(f"http://127.0.0.1:{port}")
        ui.send(signal.SIGINT)
        ui.finish(130)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return nlce_json("run", campaign("calm", folder=folder), "--inline", cwd=folder)["points"]
