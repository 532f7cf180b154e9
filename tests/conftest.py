"""Every test runs in a folder and a Prefect home of its own, on loopback, with telemetry off."""

import os
import tempfile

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
