"""Every test runs in a folder and a Prefect home of its own, on loopback, with telemetry off."""

import os
import random
import tempfile
import types
import uuid

import pytest

from flows.engine.children import QUIET

_HOME = tempfile.TemporaryDirectory(prefix="nlce-tests-", ignore_cleanup_errors=True)
for _name in [name for name in os.environ if name.startswith(("PREFECT_", "QISKIT_", "AWS_"))]:
    del os.environ[_name]
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start about a hundred processes
os.environ.update(QUIET, PREFECT_HOME=_HOME.name, AWS_EC2_METADATA_DISABLED="true")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NO_PROXY="127.0.0.1")


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def service(tmp_path, monkeypatch):
    """The stand-in for IBM's service, with an account for it in the environment."""
    from qiskit_ibm_runtime.accounts import management

    from tests.runtime_service import RuntimeService

    (home := tmp_path / "home").mkdir()
    # Qiskit has looked up the home folder on import.
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(home / "ibm.json"))
    # It draws a job's shots from its tag, and that holds the store's id, so the ids get a seed.
    ids = random.Random(0)
    seeded = types.SimpleNamespace(uuid4=lambda: uuid.UUID(int=ids.getrandbits(128)))
    monkeypatch.setattr("storage.store.uuid", seeded)
    with RuntimeService() as service:
        for name, value in service.environment(home).items():
            monkeypatch.setenv(name, value)
        yield service
    assert not service.strays
    assert not service.open_sessions
