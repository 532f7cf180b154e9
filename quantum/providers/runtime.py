"""The use of Qiskit Runtime's Sampler, which IBM's hardware and the local simulators share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.transpiler import Target
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.utils import validate_isa_circuits

from nlce.errors import DeviceError
from quantum.measurement.billing import GRAIN
from quantum.providers.provider import Delivery, Program, Submission
from quantum.providers.transpile import placed
from quantum.settings import DeviceSettings


def mode_class(settings: DeviceSettings) -> Any:
    """Runtime's class for `device.mode`, or None where each job stands alone."""
    return {"session": Session, "batch": Batch}.get(settings.mode)


def sampler_options(settings: DeviceSettings, submission: Submission, shots: int) -> dict[str, Any]:
    """The Sampler's options for one job: its tags, its limit, and Runtime's own mitigation."""
    options: dict[str, Any] = {
        "environment": {"job_tags": ["nlce-flow", submission.tag]},
        "max_execution_time": submission.limit,
        "dynamical_decoupling": {"enable": settings.dynamical_decoupling},
        "twirling": {"enable_gates": settings.twirling, "enable_measure": settings.twirling},
    }
    if settings.twirling:
        options["twirling"] |= {
            "num_randomizations": GRAIN,
            "shots_per_randomization": shots // GRAIN,
        }
    return options


def sampler_inputs(program: Program, target: Target) -> list[Any]:
    """The circuits with a row of parameters for each repeat, laid on the patches and checked."""
    inputs = [
        (placed(circuit, program.patches, target.num_qubits), np.repeat(values, repeats, axis=0))
        for circuit, values, repeats in program.rows
    ]
    validate_isa_circuits([circuit for circuit, _ in inputs], target)
    return inputs


def read_result(job: str, result: Any, repeats: Sequence[int], qubits: int) -> Delivery:
    """The counts in a Sampler's result, with the `repeats` of each row added up."""
    rows, tables, places = (
        np.repeat(np.arange(len(repeats)), repeats),
        [],
        np.zeros((len(repeats), qubits), int),
    )
    packed = [item.data.meas.array.reshape(-1, *item.data.meas.array.shape[-2:]) for item in result]
    if (returned := sum(map(len, packed))) != len(rows):
        raise DeviceError(f"job {job} returned {returned} circuits, not those that were sent")
    for item, array, of_item in zip(
        result, packed, np.split(rows, np.cumsum(list(map(len, packed)))), strict=False
    ):
        about = item.metadata["circuit_metadata"]
        places[of_item] = about["places"]
        for row in np.unique(of_item):
            # Qiskit packs each shot into bytes, the highest first.
            shots = array[of_item == row].reshape(-1, array.shape[-1])[:, ::-1]
            bits = np.unpackbits(shots, axis=1, count=item.data.meas.num_bits, bitorder="little")
            outcomes = bits.reshape(len(bits), -1, qubits) @ (1 << np.arange(qubits))
            codes, counts = np.unique(
                np.arange(outcomes.shape[1]) << qubits | outcomes, return_counts=True
            )
            tables.append(
                [np.full(len(codes), row), codes >> qubits, codes % (1 << qubits), counts]
            )
    return Delivery(job, np.hstack(tables), places, about.get("patches"), seconds=None)
