"""A backend like a trapped-ion machine: all qubits are coupled, and its gates are none of IBM's."""

import itertools

from qiskit.circuit import Parameter
from qiskit.circuit.library import Measure, RXGate, RXXGate, RYGate, RZGate
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

# Every job that was sent, by its id, with its circuits.
JOBS = {}


class IonTrap(BackendV2):
    def __init__(self, qubits=6):
        super().__init__(name="ion_trap")
        self._target, angle = Target(num_qubits=qubits), Parameter("a")
        alone = {(qubit,): InstructionProperties(1e-5, 1e-4) for qubit in range(qubits)}
        for gate in (RXGate(angle), RYGate(angle), RZGate(angle), Measure()):
            self._target.add_instruction(gate, alone)
        pairs = itertools.permutations(range(qubits), 2)
        self._target.add_instruction(
            RXXGate(angle), dict.fromkeys(pairs, InstructionProperties(2e-4, 5e-3))
        )

    target = property(lambda self: self._target)
    max_circuits = 100

    @classmethod
    def _default_options(cls):
        return Options(shots=1024, seed_simulator=None)

    def run(self, circuits, **options):
        assert len(circuits) <= self.max_circuits
        assert all(name in self.target for circuit in circuits for name in circuit.count_ops())
        job = AerSimulator(max_parallel_threads=1).run(circuits, **options)
        JOBS[job.job_id()] = job, circuits
        return job

    def retrieve_job(self, name):
        return JOBS[name][0]


def broken():
    raise RuntimeError("token abc123 was refused")
