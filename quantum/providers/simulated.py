"""The provider that simulates shots on this machine: "aer" without noise, "fake_*" with it."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CZGate, Measure, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2, fake_provider

from nlce.arrays import Integers
from nlce.errors import InputError
from nlce.parsing import suggestion
from nlce.record import Journal
from quantum.providers.noise import noise_model, with_idle_noise
from quantum.providers.patches import cut_out
from quantum.providers.provider import (
    Delivery,
    Program,
    Provider,
    Rows,
    Submission,
    Waiting,
)
from quantum.providers.runtime import mode_class, read_result, sampler_inputs, sampler_options
from quantum.providers.transfer import MOST_QUBITS, NoisyPatch, Prepared

# A density matrix holds all noise at once, in 4^N numbers. Larger patches draw it shot by shot.
_DENSITY_MATRIX_QUBITS = 11
# Aer keeps every shot of a run in memory.
_MOST_LOCAL_SHOTS = 1_000_000


class Simulated(Provider):
    """Qiskit Aer behind Runtime's own Sampler, so that the same client runs as on hardware.

    Each patch is simulated by itself, with its own noise. Seconds are counted by IBM's rule.
    """

    def target(self, qubits: int) -> Target:
        return local_target(self.settings.backend, qubits)

    @cached_property
    def _backend(self) -> Any:
        return _fake(self.settings.backend) if self.settings.is_noisy else None

    def start(self, submission: Submission, journal: Journal, session: str | None) -> Waiting:
        """Nothing is simulated until the result is asked for."""

        def simulate() -> Delivery:
            program, settings = submission.program(), self.settings
            targets = [cut_out(self.target(submission.qubits), patch) for patch in program.patches]
            needs_runtime = settings.twirling or settings.dynamical_decoupling
            if len(targets) > 1 and submission.qubits <= MOST_QUBITS and not needs_runtime:
                tables = _drawn(submission, program, targets)
            else:
                tables = (self._sampled(submission, program, *pair) for pair in enumerate(targets))
            name, table = f"local-{submission.label[:12]}", np.hstack(list(tables))
            return Delivery(
                name, table, np.array(program.places), program.patches, submission.seconds
            )

        return simulate

    def _sampled(
        self, submission: Submission, program: Program, copy: int, target: Target
    ) -> Integers:
        """One copy's table, from the Sampler. A row runs once with the shots of all its repeats."""
        simulator, kind = (
            local_backend(target, noisy=self.settings.is_noisy),
            mode_class(self.settings),
        )
        repeats = np.array(submission.repeats)
        tables: list[Integers] = []
        firsts = np.cumsum([0, *(len(rows.repeats) for rows in program.rows)])
        for count in np.unique(repeats).tolist():
            chosen = repeats == count
            parts = [
                Rows(rows.circuit, rows.values[of_rows], [1] * of_rows.sum())
                for rows, of_rows in zip(program.rows, np.split(chosen, firsts[1:]), strict=False)
                if of_rows.any()
            ]
            inputs = sampler_inputs(Program([list(range(submission.qubits))], parts), target)
            full, rest = divmod(count * submission.shots, _MOST_LOCAL_SHOTS)
            for shots in [_MOST_LOCAL_SHOTS] * full + [rest] * bool(rest):
                options = sampler_options(self.settings, submission, shots)
                seed = np.random.SeedSequence([int(submission.label[:7], 16), copy, len(tables)])
                options["simulator"] = {"seed_simulator": int(seed.generate_state(1)[0] >> 1)}
                with kind(simulator) if kind else nullcontext(simulator) as mode:
                    result = SamplerV2(mode=mode, options=options).run(inputs, shots=shots).result()
                table = read_result("local", result, [1] * chosen.sum(), submission.qubits).table
                table[0], table[1] = np.flatnonzero(chosen)[table[0]], copy
                tables.append(table)
        return np.hstack(tables)


def _drawn(submission: Submission, program: Program, targets: list[Target]) -> Iterator[Integers]:
    """Each copy's table, drawn from the exact distribution of its outcomes."""
    prepared = [Prepared(circuit, values) for circuit, values, _ in program.rows]
    rng = np.random.default_rng(int(submission.label, 16))
    for copy, patch in enumerate(map(NoisyPatch, targets)):
        chances = np.vstack([patch.probabilities(rows) for rows in prepared])
        counts = rng.multinomial(submission.shots * np.array(submission.repeats), chances)
        rows, outcomes = np.nonzero(counts)
        yield np.array([rows, np.full(len(rows), copy), outcomes, counts[rows, outcomes]])


@cache
def _fake(name: str) -> Any:
    members = (getattr(fake_provider, title) for title in dir(fake_provider))
    fakes = {
        member.backend_name: member
        for member in members
        if isinstance(getattr(member, "backend_name", None), str)
    }
    if name not in fakes:
        raise InputError(f"device.backend: there is no {name}; {suggestion(name, fakes)}")
    with warnings.catch_warnings(action="ignore"):
        return fakes[name]()


@cache
def local_target(name: str, qubits: int) -> Target:
    """A fake device's calibration or, for "aer", perfect qubits that are all coupled."""
    if name != "aer":
        return _fake(name).target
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
    """An Aer simulator that takes a new seed for every run, and lets waiting qubits relax.

    Runtime gives every circuit of a local job the same seed, which would correlate them.
    """

    runs = 0

    def run(self, circuits: Any, parameter_binds: Any = None, **options: Any) -> Any:
        self.runs += 1
        seed = np.random.SeedSequence([options.pop("seed_simulator"), self.runs]).generate_state(1)
        if self.options.noise_model:
            listed = circuits if isinstance(circuits, list) else [circuits]
            circuits = [with_idle_noise(circuit, self.target) for circuit in listed]
        return super().run(circuits, parameter_binds, seed_simulator=int(seed[0]), **options)


def local_backend(patch: Target, *, noisy: bool) -> AerSimulator:
    """Make the simulator of a patch, if `noisy` with the errors of its calibration."""
    options: dict[str, Any] = {"max_parallel_threads": 1}
    if noisy:
        method = "density_matrix" if patch.num_qubits <= _DENSITY_MATRIX_QUBITS else "statevector"
        options |= {"noise_model": noise_model(patch), "method": method}
    return _Simulator(target=patch, **options)
