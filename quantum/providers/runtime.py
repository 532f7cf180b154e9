"""The use of Qiskit Runtime's Sampler, which IBM's hardware and the local simulators share."""

from collections.abc import Sequence
from typing import Any

from qiskit.transpiler import Target
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.utils import validate_isa_circuits

from quantum.measurement.budget import GRAIN
from quantum.providers.provider import Submission
from quantum.providers.transpile import placed
from quantum.settings import DeviceSettings


def mode_class(settings: DeviceSettings) -> Any:
    """Runtime's class for `device.mode`, or None where each job stands alone."""
    return {"session": Session, "batch": Batch}.get(settings.mode)


def sampler_options(settings: DeviceSettings, submission: Submission) -> dict[str, Any]:
    """The Sampler's options for one job: its tags, and the mitigation that Runtime applies."""
    options: dict[str, Any] = {
        "environment": {"job_tags": ["nlce-flow", submission.tag]},
        "dynamical_decoupling": {"enable": settings.dynamical_decoupling},
        "twirling": {"enable_gates": settings.twirling, "enable_measure": settings.twirling},
    }
    if settings.twirling:
        options["twirling"] |= {
            "num_randomizations": GRAIN,
            "shots_per_randomization": submission.shots // GRAIN,
        }
    return options


def sampler_inputs(submission: Submission, qubits: Sequence[int], target: Target) -> list[Any]:
    """The circuits and their parameters, laid on these qubits of a target and checked."""
    inputs = [
        (placed(circuit, qubits, target.num_qubits), values)
        for circuit, values in submission.circuits
    ]
    validate_isa_circuits([circuit for circuit, _ in inputs], target)
    return inputs
