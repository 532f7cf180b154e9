"""The provider that simulates shots on this machine: "aer" without noise, "fake_*" with it."""

import itertools
import warnings
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CZGate, Measure, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import SamplerV2, fake_provider

from nlce.errors import InputError
from nlce.parsing import suggestion
from nlce.record import Journal
from quantum.providers.provider import Patch, Provider, Submission, Waiting
from quantum.providers.runtime import mode_class, sampler_inputs, sampler_options
from quantum.settings import DeviceSettings

# A density matrix holds all noise at once, in 4^N numbers. Larger patches draw it shot by shot.
_DENSITY_MATRIX_QUBITS = 11


class Simulated(Provider):
    """Qiskit Aer behind Runtime's own Sampler, so that the same client runs as on hardware."""

    most_shots = 1_000_000  # this keeps a simulation's memory small

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._patch: Patch | None = None
        self._simulator: AerSimulator | None = None

    def target(self, qubits: int) -> Target:
        return local_target(self.settings.backend, qubits)

    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Only the patch is simulated, and only when the result is asked for."""
        patch = submission.patch
        if patch is not self._patch:  # the jobs of one patch share its noise model
            self._patch = patch
            self._simulator = local_backend(patch.target, noisy=self.settings.is_noisy)
        simulator, kind = self._simulator, mode_class(self.settings)
        inputs = sampler_inputs(submission, range(len(patch.qubits)), patch.target)
        options = sampler_options(self.settings, submission)
        options["simulator"] = {"seed_simulator": int(submission.label[:7], 16)}

        def simulate() -> tuple[str, Any]:
            mode: Any = kind(simulator) if kind else simulator
            try:
                job = SamplerV2(mode=mode, options=options).run(inputs, shots=submission.shots)
                return f"local-{submission.label[:12]}", job.result()
            finally:
                if kind:
                    mode.close()

        return simulate


@cache
def local_target(name: str, qubits: int) -> Target:
    """A fake device's calibration or, for "aer", perfect qubits that are all coupled."""
    if name != "aer":
        members = (getattr(fake_provider, title) for title in dir(fake_provider))
        fakes = {
            member.backend_name: member
            for member in members
            if isinstance(getattr(member, "backend_name", None), str)
        }
        if name not in fakes:
            raise InputError(f"device.backend: there is no {name}; {suggestion(name, fakes)}")
        with warnings.catch_warnings(action="ignore"):
            return fakes[name]().target
    target = Target(num_qubits=qubits, dt=1e-9)
    ideal = InstructionProperties(duration=1e-8, error=0.0)
    for gate in (RZGate(Parameter("a")), SXGate(), XGate(), Measure()):
        target.add_instruction(gate, {(qubit,): ideal for qubit in range(qubits)})
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(qubits)})
    if qubits > 1:
        target.add_instruction(
            CZGate(), dict.fromkeys(itertools.permutations(range(qubits), 2), ideal)
        )
    return target


class _Simulator(AerSimulator):  # type: ignore[misc]
    """An Aer simulator that takes a new seed for every run.

    Runtime gives every circuit of a local job the same seed, which would correlate them.
    """

    runs = 0

    def run(self, circuits: Any, parameter_binds: Any = None, **options: Any) -> Any:
        self.runs += 1
        seed = np.random.SeedSequence([options.pop("seed_simulator"), self.runs]).generate_state(1)
        return super().run(circuits, parameter_binds, seed_simulator=int(seed[0]), **options)


def local_backend(patch: Target, *, noisy: bool) -> AerSimulator:
    """Make the simulator of a patch, if `noisy` with its calibrated errors of gates and readout."""
    options: dict[str, Any] = {"max_parallel_threads": 1}
    if noisy:
        noise = NoiseModel(basis_gates=list(patch.operation_names))
        for qubits, error in basic_device_readout_errors(target=patch):
            noise.add_readout_error(error, qubits)
        for name, qubits, error in basic_device_gate_errors(target=patch):
            noise.add_quantum_error(error, name, qubits)
        method = "density_matrix" if patch.num_qubits <= _DENSITY_MATRIX_QUBITS else "statevector"
        options |= {"noise_model": noise, "method": method}
    return _Simulator(target=patch, **options)
