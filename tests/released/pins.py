"""What is pinned of a campaign, found in the same way for the release and for the present code."""

import hashlib
import json
import shutil
from pathlib import Path
from unittest import mock

from tests.released import adapter

PINS = Path(__file__).with_name("pins.json")
ARCHIVE = Path(__file__).parent.parent / "fixtures/store-all-kinds.zip"
STORE = "store.zarr"


def fingerprint(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def gate_fingerprints(campaign):
    return {key: fingerprint(gates) for key, gates in adapter.gate_orders(campaign).items()}


def measurement_fingerprints(campaign):
    return [fingerprint(circuits) for circuits in adapter.measured_circuits(campaign)]


def job_tags(campaign):
    """The tags of the jobs that a stored campaign submits once its counts are taken away.

    A run that was cut off finds its paid jobs by these tags, so other tags would pay twice.
    """
    from qiskit_ibm_runtime import SamplerV2

    for key, kind in adapter.record_keys(campaign, STORE).items():
        if kind == "counts":
            shutil.rmtree(Path(STORE, "commits/records", f"{key}.0"))
            shutil.rmtree(Path(STORE, "commits/journal", key))
    with mock.patch.object(SamplerV2, "run", autospec=True, side_effect=SamplerV2.run) as submit:
        adapter.run(campaign, STORE)
    return sorted(call.args[0].options.environment.job_tags for call in submit.call_args_list)
